package bbolt

import (
	"fmt"
	"maps"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// row is a record as it is stored: by column name, so that a struct may gain,
// lose or reorder fields. A nil row is one that is not stored.
type row map[string]adapters.Value

func encode(values ...adapters.Value) []byte { return adapters.AppendValues(nil, values...) }

func (r row) encode() (data []byte) {
	for _, name := range slices.Sorted(maps.Keys(r)) {
		data = adapters.AppendValues(data, adapters.Text(name), r[name])
	}
	return data
}

func decodeRow(data []byte) (row, error) {
	values, err := adapters.DecodeValues(nil, data)
	if data == nil || err != nil {
		return nil, err
	}
	if len(values)%2 != 0 {
		return nil, fmt.Errorf("%w: a column has no value", contracts.ErrCorrupt)
	}
	r := make(row, len(values)/2)
	for pair := range slices.Chunk(values, 2) {
		r[pair[0].Text()] = pair[1]
	}
	return r, nil
}

// with returns the row with a record written over it. Columns that the schema does not map stay.
func (r row) with(schema *adapters.Schema, record adapters.Record) row {
	merged := make(row, len(record))
	maps.Copy(merged, r)
	for i, column := range schema.Columns {
		merged[column.Name] = record[i]
	}
	return merged
}

// record returns the row as a schema sees it.
func (r row) record(schema *adapters.Schema) (adapters.Record, error) {
	if r == nil {
		return nil, nil
	}
	record := make(adapters.Record, len(schema.Columns))
	for i, column := range schema.Columns {
		value, stored := r[column.Name]
		if !stored {
			value = column.Zero
		}
		if !value.IsNull() && value.Kind() != column.Kind {
			return nil, fmt.Errorf("%w: column %q holds %s, but field %s needs %s",
				contracts.ErrSchema, column.Name, value.Kind(), column.Field, column.Kind)
		}
		record[i] = value
	}
	return record, nil
}
