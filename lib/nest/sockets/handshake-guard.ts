import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { decide } from '../guard/check-call.js';
import { attach } from '../guard/attach.js';
import type { Gatekeeper } from '../guard/app-guard.js';
import { logger } from '../support/logger.js';
import { toPayload } from '../transports/refusal.js';
import type { Rules } from '../guard/rules.js';
import type { Doorman, Farewell } from './ws.server.js';

const LONGEST_TIMER = 2 ** 31 - 1;

/** Checks a socket's token as the guard would: at the handshake, at its expiry, and in between. */
export class TokenDoorman implements Doorman {
  /** Milliseconds until each client that was let in is checked again. */
  readonly #delays = new WeakMap<object, number>();

  constructor(
    private readonly gatekeeper: Gatekeeper,
    private readonly rules: Rules,
    private readonly recheck: number,
  ) {}

  async check(client: object): Promise<Farewell | undefined> {
    try {
      const context = new ExecutionContextHost([client, undefined]);
      context.setType('ws');
      const call = this.gatekeeper.callOf(context, this.rules);
      const admission = await decide(call);
      if (!admission.admitted) return toPayload(admission.refusal);

      attach(call, admission);
      if (admission.token) {
        const { scope } = admission.guarded;
        const left = admission.token.expiresAt.getTime() + scope.clockTolerance - scope.now();
        this.#delays.set(client, Math.min(left, this.recheck, LONGEST_TIMER));
      }
      return undefined;
    } catch (error) {
      logger.error(error);
      return { statusCode: 500, message: 'Internal server error' };
    }
  }

  watch(client: object, checked: object, close: (farewell: Farewell) => void): () => void {
    let timer: NodeJS.Timeout | undefined;
    let isOpen = true;
    const schedule = (last: object): void => {
      // At once for a socket that skipped the handshake check, as socket.io's recovered ones do.
      timer = setTimeout(() => void checkAgain(), this.#delays.get(last) ?? 0).unref();
    };
    const checkAgain = async (): Promise<void> => {
      const farewell = await this.check(client);
      if (!isOpen) return;
      if (farewell) close(farewell);
      else schedule(client);
    };
    schedule(checked);
    return () => {
      isOpen = false;
      clearTimeout(timer);
    };
  }
}
