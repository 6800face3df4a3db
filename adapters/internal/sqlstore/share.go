package sqlstore

import (
	"context"
	"database/sql"
	"reflect"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// The engine looks for these methods on behalf of Lend and Join.

// TxTypes lists the types of the transactions that the store can lend and join.
func (*Store) TxTypes() []reflect.Type { return []reflect.Type{reflect.TypeFor[*sql.Tx]()} }

// LendTx calls use with a value that stands for the transaction, of one of TxTypes.
func (t *tx) LendTx(ctx context.Context, _ reflect.Type, lockTimeout time.Duration, use func(any)) error {
	defer t.tables.lend()()
	return t.lease.LendTx(ctx, lockTimeout, func(lent *sql.Tx) { use(lent) })
}

// Join is not built yet.
func (*Store) Join(context.Context, any, time.Duration) (adapters.Tx, adapters.BeginRequest, error) {
	return nil, adapters.BeginRequest{}, contracts.ErrNotSupported
}
