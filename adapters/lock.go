package adapters

// Name stands for something that has no row to lock, such as a question about
// a collection. Two names are one lock, for all the processes that share the
// backend, if they belong to the same collection and agree in purpose, columns and
// values. An adapter may also take two different names for one, if that is rare.
type Name struct {
	// Purpose keeps names of different kinds apart. With "key", Values is a
	// key, and the lock is the one that [GetRequest.Reserve] takes for it.
	Purpose string
	// Columns is empty, or has for each of Values an index into Schema.Columns.
	// Another schema of the collection may have the same columns in another order.
	Columns []int
	Values  []Value
	// Shared asks for a lock that keeps out only those who do not ask to share.
	Shared bool
}

// Wait says how a [GetRequest] waits for its locks.
type Wait uint8

const (
	// WaitInOrder is an ordinary wait.
	WaitInOrder Wait = iota
	// WaitOutOfOrder means that the lock's holder may be waiting for this
	// transaction, or may come to. If so, and only then, the adapter returns
	// ErrDeadlock without delay, so that it is this transaction that gives way.
	WaitOutOfOrder
	// WaitBeforeSnapshot is for names, in a transaction above READ COMMITTED that
	// has done nothing but lock names. Its snapshot must be taken after the wait.
	WaitBeforeSnapshot
	// WaitNever is for names, in a transaction that has its snapshot and so could not see
	// what a holder stores. A name that another transaction holds is ErrConflict.
	WaitNever
)
