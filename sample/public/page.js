// What every part of the page uses.
export const element = (id) => document.getElementById(id);

// What users typed only ever becomes text.
export function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export async function api(path, body, method = body ? 'POST' : 'GET') {
  const json = body && {
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  };
  const response = await fetch(path, { method, ...json });
  const answer = await response.json().catch(() => undefined);
  if (response.ok) return answer;
  const message = [answer?.message ?? response.statusText].flat().join('. ');
  const cause = answer?.reason ? ` (${answer.detail ?? answer.reason})` : '';
  const left = answer?.attemptsLeft === undefined ? '' : ` Attempts left: ${answer.attemptsLeft}.`;
  throw Object.assign(new Error(`${message}${cause}.${left}`), { status: response.status });
}

export function tell(text, isProblem = false) {
  element('notice').textContent = text;
  element('notice').classList.toggle('problem', isProblem);
}

/** The functions that bring the page up to date. */
export const views = [];

/** Runs an action, and shows what it says or why it failed. */
export async function attempt(action) {
  try {
    const news = await action();
    await Promise.all(views.map((show) => show()));
    if (news) tell(news);
  } catch (error) {
    await Promise.allSettled(views.map((show) => show()));
    tell(error.message, true);
  }
}

export function onClick(button, action) {
  button.addEventListener('click', () => attempt(action));
}

export function onSubmit(id, action) {
  element(id).addEventListener('submit', (event) => {
    event.preventDefault();
    attempt(() => action(Object.fromEntries(new FormData(event.target)), event.submitter?.value));
  });
}

/** Only when the rows have changed, so that a button keeps the focus through a renewal. */
export function showRows(id, rows) {
  const list = element(id);
  if (list.dataset.rows === JSON.stringify(rows)) return;
  list.dataset.rows = JSON.stringify(rows);
  list.replaceChildren(...rows.map(rowItem));
}

function rowItem({ name, hint, label, action }) {
  const button = make('button', { className: 'quiet', ariaLabel: `${label}: ${name}` }, label);
  onClick(button, action);
  const text = make('div', {}, make('bdi', {}, name), make('span', { className: 'hint' }, hint));
  return make('li', {}, text, button);
}

export const timeOf = (date) => new Date(date).toLocaleTimeString();
