package receipt

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

// pageSize is how many receipts one transaction deletes. It bounds memory, and how long other writers wait.
const pageSize = 1000

// lastTime is the latest that a value can hold.
var lastTime = time.Date(9999, time.December, 31, 0, 0, 0, 0, time.UTC)

// Forget deletes the receipts that were written before a time. It returns how many, also with an error.
func (b *Book) Forget(ctx context.Context, c *backend.Call, before time.Time) (count int, err error) {
	switch {
	case !c.Backend.Report.AtomicBatch:
		return 0, errs.Invalidf("the store keeps no receipts, and the %s adapter cannot, since it lacks AtomicBatch", c.Backend.Report.Adapter)
	case b == nil:
		return 0, errs.Invalidf("the store keeps no receipts; open it with WithReceipts")
	case before.Before(time.Time{}):
		return 0, nil
	case before.After(lastTime):
		before = lastTime
	}
	req := adapters.QueryRequest{
		Schema: b.schema, Limit: pageSize, LockTimeout: b.lockTimeout,
		Where: adapters.Condition{Op: query.OpLt, Column: timeColumn, Values: []adapters.Value{adapters.Time(before)}},
	}
	if _, sorts := b.backend.Adapter.(adapters.Querier); sorts { // for any other adapter, only key order is cheap
		req.OrderBy = []adapters.Order{{Column: timeColumn}}
	}
	req.OrderBy = filter.WithKeyOrder(b.schema, req.OrderBy)
	if req.Lock = b.backend.HasRowLocks(); req.Lock {
		req.Intent = adapters.Delete
	}
	for {
		ops, err := b.forgetPage(ctx, c, req)
		if err != nil || len(ops) == 0 {
			return count, err
		}
		for _, op := range ops {
			if op.Stored && op.Record[markColumn] != noMark {
				count++
			}
		}
		req.After = nil
		for _, order := range req.OrderBy {
			req.After = append(req.After, ops[len(ops)-1].Record[order.Column])
		}
	}
}

// forgetPage deletes what a request finds. A key may be forgotten by another and used
// again meanwhile, so a receipt is either locked or checked against the time once more.
func (b *Book) forgetPage(ctx context.Context, c *backend.Call, req adapters.QueryRequest) (ops []adapters.Op, err error) {
	if c.Tx, err = b.backend.NewTx(ctx, false, sql.LevelReadCommitted); err != nil {
		return nil, err
	}
	defer c.Tx.RollBack()
	c.Locks.Renew()
	write, op := adapters.WriteRequest{LockTimeout: b.lockTimeout}, adapters.Op{Schema: b.schema, Action: adapters.Delete}
	if b.backend.HasLocks() {
		write.Selected = &req.Where
	} else {
		op.Where = &req.Where
	}
	req.Yield = func(record adapters.Record) error {
		op.Record = slices.Clone(record)
		write.Ops = append(write.Ops, op)
		return nil
	}
	err = c.Use(ctx, backend.Write, func(session adapters.Session) error {
		if err := filter.Querier(session).Query(ctx, req); err != nil || len(write.Ops) == 0 {
			return err
		}
		return session.Write(ctx, write)
	})
	if err != nil {
		return nil, err
	}
	if at := slices.IndexFunc(write.Ops, isRefused); at >= 0 {
		return nil, write.Ops[at].Err
	}
	return write.Ops, c.Commit(ctx)
}

func isRefused(op adapters.Op) bool {
	return op.Err != nil && !errors.Is(op.Err, contracts.ErrNotFound)
}
