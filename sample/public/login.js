// Logging in, by password or by code.
import { api, element, onClick, onSubmit } from './page.js';

/** While a code is awaited: the challenge, and what the first form chose. */
let pending;

function awaitCode(next) {
  pending = next;
  element('code-form').reset();
  element('code-form').hidden = !next;
  element('account-form').hidden = Boolean(next);
  (next ? element('code-form').code : element('account-form').email).focus();
}

onSubmit('account-form', async ({ email, password, device, remember }, choice) => {
  const choices = { device, remember: remember === 'on' };
  if (choice === 'forgot') {
    await api('/forgot-password', { email });
    return 'If that address has an account, its link is in the outbox.';
  }
  if (choice === 'code') {
    awaitCode({ ...(await api('/code', { email })), ...choices });
    return 'If that address has an account, its code is in the outbox.';
  }
  if (choice === 'signup') await api('/signup', { email, password });
  await api('/session', { email, password, ...choices });
  element('account-form').reset();
  return 'You are logged in.';
});

onSubmit('code-form', async ({ code }) => {
  await api('/code/login', { ...pending, code });
  element('account-form').reset();
  awaitCode(undefined);
  return 'You are logged in.';
});

onClick(element('code-again'), async () => {
  await api('/code/again', { challenge: pending.challenge });
  return 'The same code is on its way again.';
});

onClick(element('code-back'), () => awaitCode(undefined));
