// What works with no login: API keys, and a signed download.
import { api, element, make, onClick, onSubmit, showRows, timeOf } from './page.js';

export async function showKeys(me) {
  if (!me) for (const id of ['new-key', 'download']) element(id).replaceChildren();
  showRows('keys', me ? (await api('/keys')).map(keyRow) : []);
}

function keyRow({ id, name, usedAt }) {
  async function action() {
    await api(`/keys/${encodeURIComponent(id)}`, undefined, 'DELETE');
    element('new-key').replaceChildren();
    element('keys-title').focus();
    return `${name} is revoked.`;
  }
  const hint = usedAt ? `Used at ${timeOf(usedAt)}` : 'Never used';
  return { id, name, hint, label: 'Revoke', action };
}

onSubmit('key-form', async ({ name }) => {
  const { key } = await api('/keys', { name });
  element('key-form').reset();
  element('new-key').textContent = `curl ${location.origin}/me -H 'x-api-key: ${key}'`;
  return 'Copy the key now. It is shown only once.';
});

onClick(element('sign-link'), async () => {
  const { link } = await api('/downloads', {});
  element('download').replaceChildren(make('a', { href: link }, 'account.txt'));
  return 'The link is good for a minute.';
});
