package sqltable

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Difference is one way in which storage falls short of a schema.
type Difference struct {
	Problem string
	// SQL mends it, if a statement can.
	SQL []string
	// Mode is the least schema mode that runs the SQL, or SchemaVerify if none does.
	Mode adapters.SchemaMode
	// Harmless means that the table works without it, though slowly.
	Harmless bool
}

// Differences is all that storage lacks.
type Differences []Difference

// Mend returns the statements that a mode runs. It runs none unless they leave the table fit for use.
func (ds Differences) Mend(mode adapters.SchemaMode) []string {
	var statements []string
	for _, d := range ds {
		switch {
		case mode != adapters.SchemaVerify && d.Mode <= mode:
			statements = append(statements, d.SQL...)
		case !d.Harmless:
			return nil
		}
	}
	return statements
}

// Err returns ErrSchema with each difference and its remedy.
func (ds Differences) Err() error {
	return fmt.Errorf("%w: %s", contracts.ErrSchema, List(len(ds), "; ", func(i int) string {
		if len(ds[i].SQL) == 0 {
			return ds[i].Problem
		}
		return fmt.Sprintf("%s (mend it with: %s;)", ds[i].Problem, strings.Join(ds[i].SQL, "; "))
	}))
}

// fitter fills in a [Table].
type fitter struct{ *Table }

// Compare fits a schema to a stored table, which is nil if it is missing. The
// table that it returns is nil unless all differences are harmless.
func Compare(d Dialect, schema *adapters.Schema, stored *Stored) (*Table, Differences) {
	if stored == nil {
		return nil, Differences{
			{Problem: fmt.Sprintf("table %q is missing", schema.Collection), SQL: create(d, schema)},
			advice("if it has another name, give that with WithCollection"),
		}
	}
	t := fitter{newTable(d, schema, stored)}
	differences := t.matchColumns()
	if !readOnly(t.Table) {
		differences = append(differences, t.matchIndexes()...)
		if stored.Unwritable != nil {
			differences = append(differences, *stored.Unwritable)
		}
	}
	if stored.View {
		for i, d := range differences {
			differences[i] = unmendable("%s, and %q is a view or a foreign table", d.Problem, stored.Name)
		}
	}
	if slices.ContainsFunc(differences, func(d Difference) bool { return !d.Harmless }) {
		return nil, append(differences, t.spareColumns()...)
	}
	t.complete()
	return t.Table, differences
}

func (t fitter) matchColumns() (differences Differences) {
	ambiguities := t.claimColumns()
	for i := range t.Columns {
		c := &t.Columns[i]
		if c.Stored == nil {
			differences = append(differences, t.missingColumn(i, ambiguities[i]))
			continue
		}
		c.Quoted = t.dialect.Quote(c.Stored.Name)
		var fits bool
		if c.Codec, fits = c.Stored.Adapt(c.Field); !fits {
			differences = append(differences, t.wrongType(c))
		} else if (c.Stored.Computed || c.Clock) && t.Schema.Token != nil && t.Schema.Token.Column == i {
			differences = append(differences, unmendable("column %q is computed or a time of day, so it cannot be the token", c.Stored.Name))
		}
		if i < t.Schema.KeyColumns && c.ConvertKey != nil {
			c.Convert = c.ConvertKey
		}
	}
	return differences
}

func unmendable(format string, args ...any) Difference {
	return Difference{Problem: fmt.Sprintf(format, args...), Mode: adapters.SchemaVerify}
}

// advice stands beside differences whose cause may be a mistake in the struct, and not in the table.
func advice(text string) Difference {
	return Difference{Problem: text, Mode: adapters.SchemaVerify, Harmless: true}
}

// spareColumns names the columns that a field without one may have been meant for.
func (t fitter) spareColumns() Differences {
	var names []string
	for i := range t.Stored.Columns {
		if stored := &t.Stored.Columns[i]; !slices.ContainsFunc(t.Columns, func(c Column) bool { return c.Stored == stored }) {
			names = append(names, stored.Name)
		}
	}
	if len(names) == 0 || !slices.ContainsFunc(t.Columns, func(c Column) bool { return c.Stored == nil }) {
		return nil
	}
	return Differences{advice("a db tag can give a field one of the columns that have none: " + strings.Join(names, ", "))}
}

func (t fitter) missingColumn(i int, ambiguity error) Difference {
	field := t.Schema.Columns[i]
	switch {
	case ambiguity != nil:
		return unmendable("field %s: column %v", field.Field, ambiguity)
	case i < t.Schema.KeyColumns:
		return unmendable("key column %q of field %s is missing; name the table's key with a db tag", field.Name, field.Field)
	}
	return Difference{
		Problem: fmt.Sprintf("column %q of field %s is missing", field.Name, field.Field),
		SQL:     []string{t.dialect.AddColumn(Definition(t), i)},
		Mode:    adapters.SchemaExtend,
	}
}

func (t fitter) wrongType(c *Column) Difference {
	d := unmendable("column %q is %s, which cannot hold field %s (%s)", c.Stored.Name, c.Stored.Type, c.Field.Field, c.Field.Kind)
	if c.Stored.Remedy != "" {
		d.Problem += " (" + c.Stored.Remedy + ")"
	} else if retyper, ok := t.dialect.(Retyper); ok {
		d.SQL = []string{retyper.Retype(Definition(t), c)}
	}
	return d
}

func (t fitter) matchIndexes() (differences Differences) {
	key := t.KeyIndex()
	if !t.hasKeyIndex() && !slices.ContainsFunc(t.Keys(), func(c Column) bool { return c.Stored == nil }) {
		differences = append(differences, t.missingIndex(key, "the key ("+t.names(key.Columns)+") has no primary key or unique index of its own, which only ReadOnly does without"))
	}
	for _, index := range t.Schema.Indexes {
		if t.hasIndex(index) {
			continue
		}
		problem := "the index on (" + t.names(index.Columns) + ") is missing"
		if index.Unique {
			problem = strings.Replace(problem, "index", "unique index", 1)
		}
		differences = append(differences, t.missingIndex(index, problem))
	}
	return differences
}

func (t fitter) missingIndex(index adapters.Index, problem string) Difference {
	leftOut := func(name string) bool { return !slices.Contains(index.Columns, t.fieldOf(name)) }
	if index.Unique && slices.ContainsFunc(t.PartitionedBy, leftOut) {
		return unmendable("%s, and on this table it must include what it is partitioned by (%s)", problem, strings.Join(t.PartitionedBy, ", "))
	}
	return Difference{Problem: problem, SQL: t.dialect.CreateIndex(Definition(t), index), Mode: adapters.SchemaExtend, Harmless: !index.Unique}
}

func (t fitter) names(columns []int) string {
	return List(len(columns), ", ", func(i int) string { return t.Schema.Columns[columns[i]].Name })
}

func sameSet(a, b []int) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// hasKeyIndex demands more than hasIndex does, since every row must be found by its key.
func (t fitter) hasKeyIndex() bool {
	return slices.ContainsFunc(t.Indexes, func(index StoredIndex) bool {
		return index.Unique && !index.Partial && sameSet(t.FieldsOf(index), t.KeyIndex().Columns)
	})
}

func (t fitter) hasIndex(want adapters.Index) bool {
	return slices.ContainsFunc(t.Indexes, func(index StoredIndex) bool {
		if want.Unique {
			return t.KeepsUnique(index, want.Columns)
		}
		columns := t.FieldsOf(index)
		return !index.Partial && slices.Equal(columns[:min(len(columns), len(want.Columns))], want.Columns)
	})
}

// claimColumns gives each field its stored column, and returns an error for each field whose column is ambiguous.
// Closer matches are made first, so that a looser match cannot take their columns.
func (t fitter) claimColumns() (ambiguities []error) {
	ambiguities = make([]error, len(t.Columns))
	free := make([]string, len(t.Stored.Columns))
	for i, stored := range t.Stored.Columns {
		free[i] = stored.Name
	}
	for _, spells := range columnSpellings {
		for i, field := range t.Schema.Columns {
			if t.Columns[i].Stored != nil || ambiguities[i] != nil {
				continue
			}
			var at int
			if at, ambiguities[i] = spells.find(field.Name, free); at >= 0 {
				t.Columns[i].Stored, free[at] = &t.Stored.Columns[at], ""
			}
		}
	}
	return ambiguities
}
