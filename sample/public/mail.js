// The outbox, and the links in it.
import { api, element, make, onSubmit } from './page.js';
import { expectLogout } from './session.js';

export async function showOutbox() {
  // In production there is no outbox.
  const mails = await api('/outbox').catch(() => []);
  const items = mails.map(({ to, subject, link }) => {
    const url = link && new URL(link);
    const title = url ? make('a', { href: url.pathname + url.search }) : make('strong');
    title.textContent = subject;
    return make('li', {}, title, ` to ${to}`);
  });
  element('outbox').replaceChildren(...items);
}

export async function openLink() {
  if (location.pathname === '/') return;
  const answer = await api(location.pathname + location.search);
  if (location.pathname === '/invitation') {
    element('invited-by').textContent = answer.from;
    element('invited').textContent = answer.to;
    element('account-form').email.value = answer.to;
    element('invitation').hidden = false;
  } else {
    element('reset-email').textContent = answer.email;
    element('reset').hidden = false;
    element('reset-form').password.focus();
  }
}

onSubmit('invite-form', async ({ email }) => {
  await api('/invitations', { email });
  element('invite-form').reset();
  return 'The invitation is in the outbox.';
});

onSubmit('reset-form', async ({ password }) => {
  const token = new URLSearchParams(location.search).get('token');
  await api('/reset-password', { token, password });
  expectLogout();
  element('reset').hidden = true;
  return 'Your password is changed, and you are logged out everywhere. Try the link again.';
});
