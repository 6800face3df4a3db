package sqlstore

import "iter"

// components yields the strongly connected components of a graph, each after all
// that its edges lead to. It is Tarjan's algorithm; edges holds those of each node.
func components(edges [][]int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		// low is zero for a node that has not been visited, and len(edges)+1 once it has been yielded.
		low := make([]int, len(edges))
		var stack []int
		var visit func(node int) bool
		visit = func(node int) bool {
			stack = append(stack, node)
			depth := len(stack)
			low[node] = depth
			for _, next := range edges[node] {
				if low[next] == 0 && !visit(next) {
					return false
				}
				low[node] = min(low[node], low[next])
			}
			if low[node] < depth {
				return true
			}
			component := stack[depth-1:]
			for _, member := range component {
				low[member] = len(edges) + 1
			}
			stack = stack[:depth-1]
			return yield(component)
		}
		for node := range edges {
			if low[node] == 0 && !visit(node) {
				return
			}
		}
	}
}
