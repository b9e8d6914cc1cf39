export interface HeapItem {
  /** The item's place in its heap, kept by the heap. */
  heapIndex: number;
}

/** A binary heap from which any item can be removed in O(log n). */
export class Heap<Item extends HeapItem> {
  readonly #items: Item[] = [];

  constructor(private readonly comesFirst: (one: Item, other: Item) => boolean) {}

  get first(): Item | undefined {
    return this.#items[0];
  }

  add(item: Item): void {
    this.#put(item, this.#items.length);
    this.#reorder(item);
  }

  remove(item: Item): void {
    const last = this.#items.pop();
    if (!last || last === item) return;
    this.#put(last, item.heapIndex);
    this.#reorder(last);
  }

  #reorder(item: Item): void {
    while (item.heapIndex > 0) {
      const parent = this.#items[(item.heapIndex - 1) >> 1];
      if (!parent || !this.comesFirst(item, parent)) break;
      this.#swap(item, parent);
    }
    for (;;) {
      const left = this.#items[item.heapIndex * 2 + 1];
      const right = this.#items[item.heapIndex * 2 + 2];
      const child = left && right && this.comesFirst(right, left) ? right : left;
      if (!child || !this.comesFirst(child, item)) return;
      this.#swap(item, child);
    }
  }

  #swap(one: Item, other: Item): void {
    const index = one.heapIndex;
    this.#put(one, other.heapIndex);
    this.#put(other, index);
  }

  #put(item: Item, index: number): void {
    this.#items[index] = item;
    item.heapIndex = index;
  }
}
