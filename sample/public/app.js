import { openLink, showOutbox } from './mail.js';
import { attempt, views } from './page.js';
import { showCountdown, showSession } from './session.js';

views.push(showSession, showOutbox);
setInterval(showCountdown, 250);
await attempt(openLink);
