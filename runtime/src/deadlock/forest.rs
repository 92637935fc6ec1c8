//! A link-cut forest: rooted trees with link, cut and find-root in amortised logarithmic time.
//!
//! Each tree is split into paths, and each path is kept as a splay tree ordered by depth. Nothing
//! recurses, since this runs on green threads' stacks.

use super::hash::KEPT_CAPACITY;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct NodeId(usize);

/// The sides of a splay node: the part of its path nearer the root, and the part further from it.
const ABOVE: usize = 0;
const BELOW: usize = 1;

struct Node<T> {
    label: T,
    /// The parent in the splay tree or, at the top of one, the node that its path hangs from.
    up: Option<NodeId>,
    sides: [Option<NodeId>; 2],
}

pub(super) struct Forest<T> {
    nodes: Vec<Node<T>>,
    vacant: Vec<NodeId>,
    /// Splays and rotations so far, which bound all the other work.
    #[cfg(test)]
    pub(super) steps: u64,
}

impl<T> Forest<T> {
    pub(super) const fn new() -> Self {
        Self {
            nodes: Vec::new(),
            vacant: Vec::new(),
            #[cfg(test)]
            steps: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.vacant.len() == self.nodes.len()
    }

    /// Adds a tree of one node.
    pub(super) fn add(&mut self, label: T) -> NodeId {
        let node = Node {
            label,
            up: None,
            sides: [None; 2],
        };
        if let Some(id) = self.vacant.pop() {
            *self.at(id) = node;
            id
        } else {
            self.nodes.push(node);
            NodeId(self.nodes.len() - 1)
        }
    }

    /// Removes a node that has no children.
    pub(super) fn remove(&mut self, leaf: NodeId) {
        self.cut(leaf);
        self.vacant.push(leaf);
        if self.is_empty() && self.nodes.len() > KEPT_CAPACITY {
            self.nodes = Vec::new();
            self.vacant = Vec::new();
        }
    }

    /// Makes `root` a child of `parent`, which is in another tree.
    pub(super) fn link(&mut self, root: NodeId, parent: NodeId) {
        self.expose(root);
        debug_assert!(self.at(root).sides[ABOVE].is_none(), "not a root");
        // With `parent` on top, no other node gains weight, which the amortised bound needs.
        self.expose(parent);
        self.at(root).up = Some(parent);
    }

    /// Parts `node` from its parent, if it has one.
    pub(super) fn cut(&mut self, node: NodeId) {
        self.expose(node);
        if let Some(ancestors) = self.at(node).sides[ABOVE].take() {
            self.at(ancestors).up = None;
        }
    }

    /// The label of the root of `node`'s tree.
    pub(super) fn root(&mut self, node: NodeId) -> &T {
        self.expose(node);
        let mut root = node;
        while let Some(above) = self.at(root).sides[ABOVE] {
            root = above;
        }
        // This pays for the descent.
        self.splay(root);
        &self.at(root).label
    }

    /// Whether `ancestor`, which is in the same tree as `node`, is `node` or lies above it.
    pub(super) fn is_on_path_to_root(&mut self, ancestor: NodeId, node: NodeId) -> bool {
        self.expose(node);
        self.splay(ancestor);
        // Only the root's path hangs from nothing.
        self.at(ancestor).up.is_none()
    }

    /// Makes the way from the root to `node` one path, with `node` on top of its splay tree.
    fn expose(&mut self, node: NodeId) {
        let mut below = None;
        let mut next = Some(node);
        while let Some(current) = next {
            self.splay(current);
            self.at(current).sides[BELOW] = below;
            below = next;
            next = self.at(current).up;
        }
        self.splay(node);
    }

    fn splay(&mut self, node: NodeId) {
        self.count_step();
        while let Some((parent, side)) = self.splay_parent(node) {
            match self.splay_parent(parent) {
                Some((_, parent_side)) if parent_side == side => self.rotate(parent),
                Some(_) => self.rotate(node),
                None => {}
            }
            self.rotate(node);
        }
    }

    /// Lifts `node` over its splay parent.
    fn rotate(&mut self, node: NodeId) {
        self.count_step();
        let (parent, side) = self.splay_parent(node).expect("not on top yet");
        if let Some((grandparent, parent_side)) = self.splay_parent(parent) {
            self.at(grandparent).sides[parent_side] = Some(node);
        }
        self.at(node).up = self.at(parent).up.replace(node);
        let between = self.at(node).sides[1 - side].replace(parent);
        self.at(parent).sides[side] = between;
        if let Some(between) = between {
            self.at(between).up = Some(parent);
        }
    }

    /// `node`'s parent in its splay tree, and the side of it that `node` is on.
    fn splay_parent(&self, node: NodeId) -> Option<(NodeId, usize)> {
        let parent = self.nodes[node.0].up?;
        match self.nodes[parent.0].sides {
            [above, _] if above == Some(node) => Some((parent, ABOVE)),
            [_, below] if below == Some(node) => Some((parent, BELOW)),
            _ => None,
        }
    }

    fn at(&mut self, node: NodeId) -> &mut Node<T> {
        &mut self.nodes[node.0]
    }

    fn count_step(&mut self) {
        #[cfg(test)]
        {
            self.steps += 1;
        }
    }
}
