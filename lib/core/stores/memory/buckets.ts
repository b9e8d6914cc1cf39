import { Heap, type HeapItem } from './heap.js';

export interface BucketItem {
  /** The item's place in its bucket, kept by the buckets. */
  slot: number;
}

interface Bucket<Item> extends HeapItem {
  readonly rank: number;
  readonly items: Item[];
}

/** Items by rank. Only the distinct ranks are kept in order, so more items cost no more time. */
export class Buckets<Item extends BucketItem> {
  readonly #byRank = new Map<number, Bucket<Item>>();
  readonly #order = new Heap<Bucket<Item>>((one, other) => one.rank < other.rank);

  /** One of the items with the lowest rank. */
  get first(): Item | undefined {
    return this.#order.first?.items.at(-1);
  }

  add(item: Item, rank: number): void {
    let bucket = this.#byRank.get(rank);
    if (!bucket) {
      bucket = { rank, items: [], heapIndex: 0 };
      this.#byRank.set(rank, bucket);
      this.#order.add(bucket);
    }
    item.slot = bucket.items.push(item) - 1;
  }

  /** `rank` is the one that the item was added with. */
  remove(item: Item, rank: number): void {
    const bucket = this.#byRank.get(rank);
    const last = bucket?.items.pop();
    if (!bucket || !last) return;
    if (last !== item) {
      bucket.items[item.slot] = last;
      last.slot = item.slot;
    } else if (bucket.items.length === 0) {
      this.#byRank.delete(rank);
      this.#order.remove(bucket);
    }
  }
}
