package bbolt

import (
	"crypto/sha256"
	"errors"
	"fmt"

	bolt "go.etcd.io/bbolt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// index is a unique index: a bucket from values to the key that holds them. It
// is named after its columns, so that a struct that does not declare it still keeps it.
type index struct {
	bucket  *bolt.Bucket
	columns []adapters.Value
}

// entry returns a row's place in the index, or nil if a NULL keeps it out. It
// is a hash, because bbolt limits the length of keys.
func (ix index) entry(r row) []byte {
	var data []byte
	for _, name := range ix.columns {
		value := r[name.Text()]
		if value.IsNull() {
			return nil
		}
		data = adapters.AppendValues(data, value)
	}
	sum := sha256.Sum256(data)
	return sum[:]
}

// check returns ErrDuplicate if another key holds the row's values.
func (ix index) check(key []byte, r row) error {
	if entry := ix.entry(r); entry != nil {
		if holder := ix.bucket.Get(entry); holder != nil && string(holder) != string(key) {
			return fmt.Errorf("%w: the value of %v is taken", contracts.ErrDuplicate, ix.columns)
		}
	}
	return nil
}

// reindex moves a key's entry from where its old row has it to where its new row does.
func (t *tx) reindex(ix index, key []byte, before, after row) error {
	var err error
	if entry := ix.entry(before); entry != nil {
		err = t.set(ix.bucket, entry, nil)
	}
	if entry := ix.entry(after); entry != nil && err == nil {
		err = t.set(ix.bucket, entry, key)
	}
	return err
}

func (t *tx) indexes(schema *adapters.Schema) (indexes []index, err error) {
	unique := t.collection(schema).Bucket(uniqueBucket)
	err = unique.ForEachBucket(func(name []byte) error {
		columns, err := adapters.DecodeValues(nil, name)
		indexes = append(indexes, index{unique.Bucket(name), columns})
		return err
	})
	return indexes, err
}

func (t *tx) prepareIndexes(schema *adapters.Schema, mode adapters.SchemaMode) error {
	unique := t.collection(schema).Bucket(uniqueBucket)
	var problems []error
	for _, declared := range schema.Indexes {
		var columns []adapters.Value
		for _, i := range declared.Columns {
			columns = append(columns, adapters.Text(schema.Columns[i].Name))
		}
		if !declared.Unique || unique.Bucket(encode(columns...)) != nil {
			continue // the engine scans, so only unique indexes are of use
		}
		if mode != adapters.SchemaExtend {
			problems = append(problems,
				fmt.Errorf("%w: no unique index on %v; SchemaExtend adds it", contracts.ErrSchema, columns))
			continue
		}
		bucket, err := unique.CreateBucket(encode(columns...))
		if err != nil {
			return classify(err)
		}
		problems = append(problems, t.fill(index{bucket, columns}, schema))
	}
	return errors.Join(problems...)
}

// fill enters the stored rows into a new index.
func (t *tx) fill(ix index, schema *adapters.Schema) error {
	return t.rows(schema).ForEach(func(key, data []byte) error {
		r, err := decodeRow(data)
		if err != nil {
			return err
		}
		if err := ix.check(key, r); err != nil {
			return fmt.Errorf("%w: cannot add a unique index: %w", contracts.ErrSchema, err)
		}
		return t.reindex(ix, key, nil, r)
	})
}
