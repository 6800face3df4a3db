package repokit

import "context"

// Copy adds the entities of one repository to another, on any adapters, with their keys, tokens and times as they
// are. It returns how many it has added, also with an error. It works in small batches, in bounded memory.
//
// It overwrites nothing, and passes over what is copied already, so it can be run again after an interruption.
// If the target has other values under an entity's key, or one of its unique values under another key, Copy
// leaves that entity out, adds the rest, and returns ErrDuplicate. Any other failure stops it.
func Copy[T any, K comparable](ctx context.Context, to, from *Repository[T, K]) (int, error) {
	if to == nil || to.collection == nil || from == nil || from.collection == nil {
		return 0, invalid("copy", "a repository is nil, or did not come from For")
	}
	return to.collection.Copy(ctx, from.collection.Writer, from.collection.Stream)
}
