package txn

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
)

// An application can share a transaction with other libraries: Lend gives them the
// store's, and Join works in theirs. Only the adapter knows what such a value is.

// sharer is an adapter whose transactions are a txLender, and which is a joiner.
type sharer interface {
	// TxTypes lists the types of the transactions that the adapter can lend and join. It does no I/O.
	TxTypes() []reflect.Type
}

// checkTxType refuses a type of transaction unless it fits one of the adapter's.
func checkTxType(b *backend.Backend, given reflect.Type, fits func(given, own reflect.Type) bool) error {
	adapter, ok := b.Adapter.(sharer)
	if !ok {
		return errs.Lacks(b.Report, fmt.Sprintf("sharing a %v", given), capabilities.Feature("transactions of database/sql"))
	}
	types := adapter.TxTypes()
	if slices.ContainsFunc(types, func(own reflect.Type) bool { return fits(given, own) }) {
		return nil
	}
	names := make([]string, len(types))
	for i, t := range types {
		names[i] = t.String()
	}
	return fmt.Errorf("%w: a transaction of the %s adapter is a %s, not a %v", contracts.ErrNotSupported, b.Report.Adapter, strings.Join(names, " or a "), given)
}

// sharedTx is a value that stands for a transaction, in a list of all that do.
type sharedTx struct {
	value any
	next  *sharedTx
}

// share records a value that stands for the transaction until forget. The caller has the turn.
func (t *Transaction) share(value any) (forget func()) {
	before := t.shared.Load()
	t.shared.Store(&sharedTx{value, before})
	return func() { t.shared.Store(before) }
}

// isSharedAs reports whether a value, which must be comparable, stands for the transaction.
func (t *Transaction) isSharedAs(value any) bool {
	for s := t.shared.Load(); s != nil; s = s.next {
		if s.value == value {
			return true
		}
	}
	return false
}
