import { Inject, Injectable } from '@nestjs/common';
import { parseDuration, type Duration } from '../core/support/duration.js';
import { OptionChecks } from '../core/support/option-checks.js';
import type { ScopeName } from '../core/scopes/options.js';
import { DEFAULT_SCOPE } from '../core/registry.js';
import { AppScopes } from './scopes/app-scopes.js';
import { Gatekeeper } from './guard/app-guard.js';
import { postDoorman } from './sockets/ws.server.js';
import { TokenDoorman } from './sockets/handshake-guard.js';

/** The options of {@link MortalSockets.protect}. */
export interface ProtectOptions {
  /** The scopes whose tokens may connect. Default `['default']`. */
  scopes?: readonly ScopeName[] | undefined;
  /** How often an open socket's token is checked again, for a revocation. Default `'10s'`. */
  recheck?: Duration | undefined;
}

/** Guards connections. Nest runs guards for messages only, so anyone could connect and listen. */
@Injectable()
export class MortalSockets {
  /** @internal */
  @Inject(AppScopes) private readonly app!: AppScopes;
  /** @internal */
  @Inject(Gatekeeper) private readonly gatekeeper!: Gatekeeper;

  /**
   * Refuses a handshake that has no good token, and closes a socket when its token dies.
   * `server` is a server or namespace of socket.io, or a server of ws.
   *
   * @example
   * afterInit(server: Server) {
   *   this.sockets.protect(server);
   * }
   */
  protect(server: object, options: ProtectOptions = {}): void {
    const checks = new OptionChecks('MortalSockets.protect()');
    checks.keys(options, ['scopes', 'recheck']);
    const { scopes: names = [DEFAULT_SCOPE], recheck = '10s' } = options;
    if (!Array.isArray(names) || names.length === 0) {
      throw checks.error('scopes', 'must be a list of names');
    }

    const scopes = names.map((name) => this.app.get(name, 'MortalSockets.protect()'));
    if (scopes.some(({ scope }) => scope.singleUse)) {
      throw checks.error(
        'scopes',
        'cannot be single-use, since a socket needs its token for as long as it is open',
      );
    }
    const interval = parseDuration(checks, 'recheck', recheck, 'positive');
    postDoorman(
      server,
      new TokenDoorman(this.gatekeeper, { access: 'required', scopes, keep: true }, interval),
    );
  }
}
