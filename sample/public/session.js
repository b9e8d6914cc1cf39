// The login's countdown, the list of devices, and logging out.
import { showKeys } from './keys.js';
import { api, element, onClick, showRows, tell, timeOf } from './page.js';

// The age at which the server renews a login token, in seconds, and one to spare.
const RENEWAL_AGE = 21;
const DAY = 86_400;

/** While logged in: when the token was issued, when it dies, and when to call the server again. */
let session;

/** So that a logout which the user asked for is not told as a problem. */
export function expectLogout() {
  session = undefined;
}

export async function showSession() {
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

  const hadFocus = document.activeElement?.closest('.logged-in, #logged-out');
  for (const section of document.querySelectorAll('.logged-in')) section.hidden = !me;
  element('logged-out').hidden = Boolean(me);
  element('email').textContent = me?.email ?? '';
  element('renewals').textContent = renewals;
  if (me) element('life').max = (new Date(me.expiresAt) - new Date(me.issuedAt)) / 1000;
  if (hadFocus?.hidden) (me ? element('logged-in-title') : element('account-form').email).focus();
  showCountdown();
  await Promise.all([showDevices(me), showKeys(me)]);
}

export function showCountdown() {
  if (!session) return;
  const left = Math.max(0, Math.ceil((session.diesAt - Date.now()) / 1000));
  element('countdown').textContent =
    left > 2 * DAY
      ? `${Math.round(left / DAY)} days`
      : `${Math.floor(left / 60)}:${String(left % 60).padStart(2, '0')}`;
  element('life').value = left;

  if (Date.now() >= session.callAt) {
    session.callAt = Date.now() + RENEWAL_AGE * 1000;
    // The first call is answered with a new cookie, and the second shows it.
    api('/me')
      .then(showSession, showSession)
      .catch((error) => tell(error.message, true));
  }
}

async function showDevices(me) {
  const devices = me ? await api('/devices') : [];
  element('logout-others').disabled = devices.length < 2;
  showRows('devices', devices.map(deviceRow));
}

function deviceRow({ id, name, createdAt, isCurrent }) {
  const since = createdAt ? `Logged in at ${timeOf(createdAt)}` : 'Logged in';
  async function action() {
    await api(`/devices/${encodeURIComponent(id)}/logout`, {});
    if (isCurrent) expectLogout();
    element('devices-title').focus();
    return `${name} is logged out.`;
  }
  const hint = isCurrent ? `${since}. You are here` : since;
  return { id, name, hint, label: 'Log out', action };
}

onClick(element('logout'), async () => {
  await api('/session', undefined, 'DELETE');
  expectLogout();
  return 'You are logged out.';
});

onClick(element('logout-everywhere'), async () => {
  await api('/logout-everywhere', {});
  expectLogout();
  return 'You are logged out everywhere.';
});

onClick(element('logout-others'), async () => {
  await api('/logout-others', {});
  element('devices-title').focus();
  return 'Your other devices are logged out.';
});
