import type { DibsNode } from './node.js';

/**
 * The parts of a node that a function uses. Its signature then shows what it can touch, and a test can give it just
 * those. Only what opens a node, and an operation's context, name the whole of it.
 */
export type NodeWith<Part extends keyof DibsNode> = Pick<DibsNode, Part>;
