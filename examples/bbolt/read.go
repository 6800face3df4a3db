package bbolt

import (
	"bytes"
	"context"

	"github.com/repokit/repokit/adapters"
)

func (t *tx) Get(ctx context.Context, req adapters.GetRequest) error {
	rows := t.rows(req.Schema)
	for _, key := range req.Keys {
		if data := rows.Get(encode(key...)); data != nil {
			if err := yieldRow(ctx, req.Schema, data, req.Yield); err != nil {
				return err
			}
		}
	}
	return nil
}

// Scan relies on encoded keys sorting as the keys do.
func (t *tx) Scan(ctx context.Context, req adapters.ScanRequest) error {
	cursor, after := t.rows(req.Schema).Cursor(), encode(req.After...)
	key, data := cursor.Seek(after)
	if key != nil && bytes.Equal(key, after) {
		key, data = cursor.Next()
	}
	for ; key != nil; key, data = cursor.Next() {
		if err := yieldRow(ctx, req.Schema, data, req.Yield); err != nil {
			return err
		}
	}
	return nil
}

func yieldRow(ctx context.Context, schema *adapters.Schema, data []byte, yield adapters.Yield) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	stored, err := decodeRow(data)
	if err != nil {
		return err
	}
	record, err := stored.record(schema)
	if err != nil {
		return err
	}
	return yield(record)
}
