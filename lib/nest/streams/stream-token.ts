import type { ExecutionContext } from '@nestjs/common';
import { verifyText } from '../../core/tokens/verify.js';
import { spends, timeLeft, type Outcome, type Pass } from '../guard/call.js';
import { refuseForStore } from '../guard/check-call.js';
import { badToken, type Refusal } from '../transports/refusal.js';
import { watchToken } from './watch-token.js';

/** The token that one stream began with. */
export interface StreamToken {
  /** For each event, as a timer may be late. Ends the stream if the token has expired. */
  isAlive(): boolean;
  stop(): void;
}

/** `end` gets what the guard would now throw. */
export function watchStreamToken(
  pass: Required<Omit<Pass, 'refusal'>>,
  context: ExecutionContext,
  end: (exception: Error) => void,
): StreamToken {
  const { call, guarded, token } = pass;
  let hasEnded = false;

  function fail(error: unknown): void {
    hasEnded = true;
    stop();
    end(error as Error);
  }

  function refuse(refusal: Refusal): void {
    fail(call.app.exceptionFor(refusal, context));
  }

  async function check(): Promise<Outcome> {
    const recovery = await verifyText(guarded.scope, token, 'keep');
    // A link that this very call spent goes on until it expires or is revoked.
    if (recovery.valid || (recovery.reason === 'used' && spends(call, guarded))) return pass;
    return { refusal: badToken(recovery.reason) };
  }

  const stop = watchToken({
    pass,
    recheck: call.rules.recheck as number,
    check: () => check().catch(refuseForStore),
    onRefusal: refuse,
    onError: fail,
  });

  return {
    stop,
    isAlive() {
      try {
        if (!hasEnded && !(timeLeft(pass) > 0)) refuse(badToken('expired'));
      } catch (error) {
        fail(error);
      }
      return !hasEnded;
    },
  };
}
