/** A node of a sorted list. The last three fields belong to the list. */
export interface Sorted<Node> {
  readonly position: number | bigint;
  /** Orders the nodes of one position. */
  readonly count: number;
  lower: Node | undefined;
  higher: Node | undefined;
  signpost: Signpost<Node> | undefined;
}

export interface Signpost<Node> extends Sorted<Signpost<Node>> {
  readonly target: Node;
}

const STEPS_FROM_THE_TOP = 16;
const SIGNPOST_SPACING = 8;

/**
 * Nodes land near the top and leave from the bottom, which a linked list does in constant time with no memory
 * but the nodes'. A search that goes deeper leaves signposts, in a list of this same kind: a skip list, built on demand.
 */
export class SortedList<Node extends Sorted<Node>> {
  lowest: Node | undefined = undefined;
  highest: Node | undefined = undefined;
  #signposts: SortedList<Signpost<Node>> | undefined = undefined;

  /** The last node that does not sort after this key. */
  below(position: number | bigint, count: number): Node | undefined {
    let node = this.highest;
    for (let step = 0; step < STEPS_FROM_THE_TOP; step++) {
      if (node === undefined || !sortsAfter(node, position, count)) return node;
      node = node.lower;
    }
    return sortsAfter(this.lowest!, position, count) ? undefined : this.#searchDeep(position, count);
  }

  above(lower: Node | undefined): Node | undefined {
    return lower === undefined ? this.lowest : lower.higher;
  }

  insert(node: Node, lower: Node | undefined): void {
    const higher = this.above(lower);
    node.lower = lower;
    node.higher = higher;
    if (lower === undefined) this.lowest = node;
    else lower.higher = node;
    if (higher === undefined) this.highest = node;
    else higher.lower = node;
  }

  remove(node: Node): void {
    const { lower, higher, signpost } = node;
    if (lower === undefined) this.lowest = higher;
    else lower.higher = higher;
    if (higher === undefined) this.highest = lower;
    else higher.lower = lower;
    node.lower = undefined;
    node.higher = undefined;
    if (signpost === undefined) return;
    node.signpost = undefined;
    this.#signposts!.remove(signpost);
  }

  #searchDeep(position: number | bigint, count: number): Node {
    this.#signposts ??= new SortedList();
    let signpost = this.#signposts.below(position, count);
    let node = signpost?.target ?? this.lowest!;
    for (let step = 1; !sortsAfter(node.higher!, position, count); step++) {
      node = node.higher!;
      if (step % SIGNPOST_SPACING !== 0) continue;
      node.signpost = signpostTo(node);
      this.#signposts.insert(node.signpost, signpost);
      signpost = node.signpost;
    }
    return node;
  }
}

function signpostTo<Node extends Sorted<Node>>(target: Node): Signpost<Node> {
  const { position, count } = target;
  return { position, count, target, lower: undefined, higher: undefined, signpost: undefined };
}

function sortsAfter<Node>(node: Sorted<Node>, position: number | bigint, count: number): boolean {
  return node.position > position || (node.position === position && node.count > count);
}
