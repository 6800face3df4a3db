//go:build !unix

package sqlite

// mayWrite has nothing to add to the file's mode here.
func mayWrite(string) bool { return true }
