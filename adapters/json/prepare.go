package json

import (
	"context"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/contracts"
)

// Prepare reads the collection, and writes only if it has something to create.
// A file declares no columns, so none is ever missing.
func (a *adapter) Prepare(ctx context.Context, req adapters.PrepareRequest) error {
	c, err := a.collection(ctx, req.Schema.Collection)
	if err != nil {
		return err
	}
	w := newWait(req.LockTimeout, a.closed)
	if err := c.lock.enter(ctx, w); err != nil {
		return err
	}
	defer c.lock.leave()

	v := &view{collection: c, codec: record.NewCodec(req.Schema)}
	s, err := v.load(ctx, w)
	if err == nil && req.Mode == adapters.SchemaExtend {
		if err := v.checkNewUniques(s.table); err != nil {
			return err
		}
	}
	switch {
	case err != nil:
	case !s.file.exists && req.Mode == adapters.SchemaVerify:
		err = fmt.Errorf("%w: %s does not exist; create it, or use SchemaCreate", contracts.ErrSchema, c.paths.file)
	case !s.file.exists:
		s, err = v.create(ctx, w, s)
	case req.Mode == adapters.SchemaExtend && v.lacksToken(s.table):
		s, err = v.addToken(ctx, w, s)
	}
	if _, err := c.publish(s, err); err != nil {
		return err
	}
	a.views.Store(req.Schema, v)
	return nil
}

// load returns a snapshot with the view's unique indexes. It does not publish
// it, so that a schema that does not fit leaves no trace.
func (v *view) load(ctx context.Context, w wait) (*snapshot, error) {
	c, schema := v.collection, v.codec.Schema
	known := c.current.Load()
	if known == nil {
		if err := checkSpelling(c.paths.file); err != nil {
			return nil, err
		}
		known = &snapshot{table: newTable(c.paths.file, v.codec)}
	}
	if err := checkSameKey(known.table.keys.Schema, schema); err != nil {
		return nil, err
	}
	s, err := c.refreshShared(ctx, w, known)
	if err != nil {
		return nil, err
	}
	indexed := *s
	indexed.table = s.table.clone()
	indexed.table.addUniques(uniquesOf(schema))
	return &indexed, indexed.table.checkUniques()
}

func checkSameKey(known, schema *adapters.Schema) error {
	a, b := known.Columns[:known.KeyColumns], schema.Columns[:schema.KeyColumns]
	if sameNames(keyNames(known), keyNames(schema)) &&
		slices.EqualFunc(a, b, func(x, y adapters.Column) bool { return x.Kind == y.Kind && x.Decimal == y.Decimal }) {
		return nil
	}
	show := func(columns []adapters.Column) (key []string) {
		for _, column := range columns {
			kind := column.Kind.String()
			if column.Decimal {
				kind = "decimal"
			}
			key = append(key, fmt.Sprintf("%q (%s)", column.Name, kind))
		}
		return key
	}
	return fmt.Errorf("%w: the collection is in use with the key %s, and this struct has %s", contracts.ErrSchema, show(a), show(b))
}

// create writes the collection's file, unless another process has been faster.
func (v *view) create(ctx context.Context, w wait, s *snapshot) (*snapshot, error) {
	c := v.collection
	s, err := c.refreshExclusive(ctx, w, s)
	if err == nil {
		err = checkSpelling(c.paths.file)
	}
	if err != nil || s.file.exists {
		return s, err
	}
	return c.fold(s, true)
}

// checkNewUniques refuses a unique field that several records lack and would all
// read as zero, as SQL refuses the index on a new column.
func (v *view) checkNewUniques(t *table) error {
	schema, object := v.codec.Schema, v.codec.NewObject()
	for _, index := range schema.Indexes {
		if !index.Unique || slices.ContainsFunc(index.Columns, func(i int) bool { return schema.Columns[i].Nullable }) {
			continue
		}
		lacking := 0
		t.rows.Ascend(func(r *row) bool {
			if r.text != "" {
				if object.Load(r.text); !slices.ContainsFunc(index.Columns, object.Has) {
					lacking++
				}
			}
			return lacking < 2
		})
		if lacking > 1 {
			return fmt.Errorf("%w: several records in %s lack the unique field %s; give each a value, or make the field a pointer",
				contracts.ErrSchema, t.path, schema.Columns[index.Columns[0]].Field)
		}
	}
	return nil
}

// lacksToken reports whether the view has an integer token that is in none of the records.
func (v *view) lacksToken(t *table) bool {
	token := v.codec.Schema.Token
	if token == nil || token.Unset.Kind() != adapters.KindInt {
		return false
	}
	object, records, found := v.codec.NewObject(), false, false
	t.rows.Ascend(func(r *row) bool {
		object.Load(r.text)
		records, found = records || r.text != "", object.Has(token.Column)
		return !found
	})
	return records && !found
}

// addToken gives every record the token 1, as a new column does in SQL.
func (v *view) addToken(ctx context.Context, w wait, s *snapshot) (*snapshot, error) {
	c, schema := v.collection, v.codec.Schema
	s, err := c.refreshExclusive(ctx, w, s)
	if err != nil || !v.lacksToken(s.table) {
		return s, err
	}
	d := newDraft(c, s)
	token := schema.Columns[schema.Token.Column]
	object := record.NewCodec(&adapters.Schema{Columns: []adapters.Column{token}}).NewObject()
	s.table.rows.Ascend(func(r *row) bool {
		if r.text != "" {
			object.Load(r.text)
			err = d.store(r, object, adapters.Record{adapters.Int(1)})
		}
		return err == nil
	})
	if err != nil {
		return nil, err
	}
	return c.commit(d)
}
