// The age at which the server renews a login token, in seconds, and one to spare.
const RENEWAL_AGE = 21;

const element = (id) => document.getElementById(id);
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const linkToken = new URLSearchParams(location.search).get('token');

/** While logged in: when the token was issued, when it dies, and when to call the server again. */
let session;

async function api(path, body) {
  const post = body && {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  };
  const response = await fetch(path, post);
  const answer = await response.json().catch(() => undefined);
  if (response.ok) return answer;
  const message = [answer?.message ?? response.statusText].flat().join('. ');
  const error = new Error(answer?.reason ? `${message} (${answer.reason}).` : `${message}.`);
  throw Object.assign(error, { status: response.status });
}

function tell(text, isProblem = false) {
  element('notice').textContent = text;
  element('notice').classList.toggle('problem', isProblem);
}

/** Runs an action, shows what it says or why it failed, and brings the page up to date. */
async function attempt(action) {
  try {
    const news = await action();
    await Promise.all([showSession(), showOutbox()]);
    if (news) tell(news);
  } catch (error) {
    await Promise.allSettled([showSession(), showOutbox()]);
    tell(error.message, true);
  }
}

async function showSession() {
  const me = await api('/me').catch((error) => {
    if (error.status !== 401) throw error;
    if (session) tell(`You were logged out. ${error.message}`, true);
  });
  const renewals = session ? session.renewals + Number(session.issuedAt !== me?.issuedAt) : 0;
  const now = Date.now();
  session = me && {
    issuedAt: me.issuedAt,
    renewals,
    diesAt: now + me.ttl * 1000,
    callAt: now + RENEWAL_AGE * 1000,
  };

  const hadFocus = document.activeElement?.closest('#logged-in, #logged-out');
  element('logged-in').hidden = !me;
  element('logged-out').hidden = Boolean(me);
  element('email').textContent = me?.email ?? '';
  element('renewals').textContent = renewals;
  if (hadFocus?.hidden) (me ? element('logged-in-title') : element('account-form').email).focus();
  showCountdown();
  showDevices(me ? await api('/devices') : []);
}

/** Only when the list has changed, so that a button keeps the focus through a renewal. */
function showDevices(devices) {
  element('your-devices').hidden = devices.length === 0;
  element('logout-others').disabled = devices.length < 2;
  const ids = devices.map(({ id }) => id).join();
  if (element('devices').dataset.ids === ids) return;
  element('devices').dataset.ids = ids;
  element('devices').replaceChildren(...devices.map(deviceItem));
}

// A device's name is whatever its user typed, so it only ever becomes text.
function deviceItem({ id, name, createdAt, isCurrent }) {
  const since = createdAt
    ? `Logged in at ${new Date(createdAt).toLocaleTimeString()}`
    : 'Logged in';
  const label = make('div');
  label.append(
    make('bdi', { textContent: name }),
    make('span', { className: 'hint', textContent: isCurrent ? `${since}. You are here` : since }),
  );
  const button = make('button', { className: 'quiet', textContent: 'Log out this one' });
  button.ariaLabel = `Log out this one: ${name}`;
  button.addEventListener('click', () =>
    attempt(async () => {
      await api(`/devices/${encodeURIComponent(id)}/logout`, {});
      if (isCurrent) session = undefined;
      element(isCurrent ? 'logged-in-title' : 'devices-title').focus();
      return `${name} is logged out.`;
    }),
  );
  const item = make('li');
  item.append(label, button);
  return item;
}

function showCountdown() {
  if (!session) return;
  const left = Math.max(0, Math.ceil((session.diesAt - Date.now()) / 1000));
  element('countdown').textContent =
    `${Math.floor(left / 60)}:${String(left % 60).padStart(2, '0')}`;
  element('life').value = left;

  if (Date.now() >= session.callAt) {
    session.callAt = Date.now() + RENEWAL_AGE * 1000;
    // The first call is answered with a new cookie, and the second shows it.
    api('/me')
      .then(showSession, showSession)
      .catch((error) => tell(error.message, true));
  }
}

async function showOutbox() {
  // In production there is no outbox.
  const mails = await api('/outbox').catch(() => []);
  const items = mails.map(({ to, subject, link }) => {
    const { pathname, search } = new URL(link);
    const item = make('li');
    item.append(make('a', { href: pathname + search, textContent: subject }), ` to ${to}`);
    return item;
  });
  element('outbox').replaceChildren(...items);
}

async function openLink() {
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

function onSubmit(id, action) {
  element(id).addEventListener('submit', (event) => {
    event.preventDefault();
    attempt(() => action(Object.fromEntries(new FormData(event.target)), event.submitter?.value));
  });
}

onSubmit('account-form', async ({ email, password, device }, choice) => {
  if (choice === 'forgot') {
    await api('/forgot-password', { email });
    return 'If that address has an account, its link is in the outbox.';
  }
  if (choice === 'signup') await api('/signup', { email, password });
  await api('/session', { email, password, device });
  element('account-form').reset();
  return 'You are logged in.';
});

onSubmit('invite-form', async ({ email }) => {
  await api('/invitations', { email });
  element('invite-form').reset();
  return 'The invitation is in the outbox.';
});

onSubmit('reset-form', async ({ password }) => {
  await api('/reset-password', { token: linkToken, password });
  session = undefined;
  element('reset').hidden = true;
  return 'Your password is changed, and you are logged out everywhere. Try the link again.';
});

for (const [id, news] of [
  ['logout', 'You are logged out.'],
  ['logout-everywhere', 'You are logged out everywhere.'],
]) {
  element(id).addEventListener('click', () =>
    attempt(async () => {
      await api(`/${id}`, {});
      session = undefined;
      return news;
    }),
  );
}

element('logout-others').addEventListener('click', () =>
  attempt(async () => {
    await api('/logout-others', {});
    element('devices-title').focus();
    return 'Your other devices are logged out.';
  }),
);

setInterval(showCountdown, 250);
await attempt(openLink);
