import type { Admission, Call } from './check-call.js';
import { WEBSOCKET } from '../transports/transport.js';

/** Carries out `attachAs`. */
export function attach(call: Call, admission: Admission & { admitted: true }): void {
  const { context, transport, rules } = call;
  if (admission.token) {
    const { attachAs } = admission.guarded;
    if (attachAs) put(call, attachAs, admission.token.message);
  } else if (transport.incoming(context).method === WEBSOCKET) {
    // A socket outlives its cookie's token, and must not keep the message.
    for (const { attachAs } of rules.scopes) if (attachAs) put(call, attachAs, undefined);
  }
}

function put({ context, transport }: Call, name: string, value: unknown): void {
  const holder = transport.holder(context) as Record<string, unknown> | undefined;
  if (holder) holder[name] = value;
}
