import type { ExecutionContext } from '@nestjs/common';
import { remembered } from '../support/remembered.js';
import { argumentsOf } from './arguments.js';
import type { Slot } from './transport.js';

type SlotsByData = Map<unknown, WeakRef<Slot>>;

const slotsByCarrier = new WeakMap<object, Map<unknown, SlotsByData>>();
const heldByCall = new WeakMap<object, Slot>();
const forgetter = new FinalizationRegistry<[SlotsByData, unknown]>(([slots, data]) => {
  if (!slots.get(data)?.deref()) slots.delete(data);
});

/**
 * For a message that has no identity but its data, which may be a mere string. Messages with equal
 * data on one carrier offer the sources the same, so they share a slot while one is in flight.
 * Each is still verified by itself.
 */
export function slotByData(carrier: object, data: unknown, context: ExecutionContext): Slot {
  const byHandler = remembered(slotsByCarrier, carrier, () => new Map());
  const slots: SlotsByData = remembered(byHandler, context.getHandler(), () => new Map());
  let slot = slots.get(data)?.deref();
  if (!slot) {
    slot = { value: undefined };
    slots.set(data, new WeakRef(slot));
    forgetter.register(slot, [slots, data]);
  }
  heldByCall.set(argumentsOf(context), slot);
  return slot;
}
