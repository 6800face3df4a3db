package json

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/contracts"
)

// Get reads from one snapshot, and holds no lock while it yields.
func (a *adapter) Get(ctx context.Context, req adapters.GetRequest) error {
	r, err := a.newReading(ctx, req.Schema, req.Yield, req.LockTimeout)
	if err != nil {
		return err
	}
	if req.KeysOnly {
		r.record = r.record[:req.Schema.KeyColumns]
	}
	for _, key := range req.Keys {
		if err := r.yieldRow(ctx, r.table.find(encodeKey(key))); err != nil {
			return err
		}
	}
	return nil
}

// Scan reads from one snapshot, and holds no lock while it yields.
func (a *adapter) Scan(ctx context.Context, req adapters.ScanRequest) error {
	r, err := a.newReading(ctx, req.Schema, req.Yield, req.LockTimeout)
	if err != nil {
		return err
	}
	after := encodeKey(req.After)
	r.table.rows.AscendGreaterOrEqual(&row{key: after}, func(next *row) bool {
		if next.key != after {
			err = r.yieldRow(ctx, next)
		}
		return err == nil
	})
	return err
}

// reading is the state of one Get or Scan.
type reading struct {
	table  *table
	object *record.Object
	record adapters.Record
	yield  adapters.Yield
	count  int
}

func (a *adapter) newReading(ctx context.Context, schema *adapters.Schema, yield adapters.Yield, timeout time.Duration) (reading, error) {
	v, err := a.view(schema)
	if err != nil {
		return reading{}, err
	}
	s, err := v.collection.snapshotToRead(ctx, timeout)
	if err != nil {
		return reading{}, err
	}
	return reading{table: s.table, object: v.codec.NewObject(), record: make(adapters.Record, len(schema.Columns)), yield: yield}, nil
}

func (r *reading) yieldRow(ctx context.Context, next *row) error {
	if r.count++; r.count%checkEvery == 0 && ctx.Err() != nil {
		return ctx.Err()
	}
	if next.text == "" {
		return nil
	}
	r.object.Load(next.text)
	if err := r.object.Read(r.record); err != nil {
		return r.table.placed(next, err)
	}
	err := r.yield(r.record)
	if errors.Is(err, contracts.ErrSchema) { // a value of the right kind that its field cannot take
		return fmt.Errorf("%w (%s)", err, r.table.place(next, 0))
	}
	return err
}

// checkEvery is the number of records that a loop handles between looks at its context.
const checkEvery = 256
