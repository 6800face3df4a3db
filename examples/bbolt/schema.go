package bbolt

import (
	"bytes"
	"errors"
	"fmt"

	bolt "go.etcd.io/bbolt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A collection is a bucket with these entries.
var (
	keyEntry     = []byte("key")    // the names and kinds of the key's columns
	rowsBucket   = []byte("rows")   // rows by key; its sequence is the highest integer key ever held
	uniqueBucket = []byte("unique") // a bucket for each unique index
)

// prepare verifies a collection, after making as much of it as the mode allows.
func (t *tx) prepare(schema *adapters.Schema, mode adapters.SchemaMode) error {
	var key []byte
	for _, column := range schema.Columns[:schema.KeyColumns] {
		key = adapters.AppendValues(key, adapters.Text(column.Name), adapters.Int(int64(column.Kind)))
	}
	if t.collection(schema) == nil {
		if mode == adapters.SchemaVerify {
			return fmt.Errorf("%w: the collection does not exist; SchemaCreate makes it", contracts.ErrSchema)
		}
		if err := t.create(schema, key); err != nil {
			return classify(err)
		}
		mode = adapters.SchemaExtend
	}
	if !bytes.Equal(t.collection(schema).Get(keyEntry), key) {
		return fmt.Errorf("%w: the collection has a key of other names or types", contracts.ErrSchema)
	}
	return t.prepareIndexes(schema, mode)
}

func (t *tx) create(schema *adapters.Schema, key []byte) error {
	collection, err := t.bolt.CreateBucket([]byte(schema.Collection))
	if err != nil {
		return err
	}
	_, rowsErr := collection.CreateBucket(rowsBucket)
	_, uniqueErr := collection.CreateBucket(uniqueBucket)
	return errors.Join(rowsErr, uniqueErr, collection.Put(keyEntry, key))
}

func (t *tx) collection(schema *adapters.Schema) *bolt.Bucket {
	return t.bolt.Bucket([]byte(schema.Collection))
}

func (t *tx) rows(schema *adapters.Schema) *bolt.Bucket {
	return t.collection(schema).Bucket(rowsBucket)
}
