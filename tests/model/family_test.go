package model

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestWritesUnderForeignKeysGiveTheResultsOfTheModel(t *testing.T) {
	storetest.EachSQL(t, familiesWith(drawForeignKeys))
}

func TestWritesUnderTriggersGiveTheResultsOfTheModel(t *testing.T) {
	storetest.EachSQL(t, familiesWith(drawTriggers))
}

func familiesWith(drawSchema func(*rapid.T) familySchema) func(*testing.T, string) {
	return func(t *testing.T, url string) {
		s := newSubject[member, int](t, url)
		created := map[familySchema][2]*subject[member, int]{}
		rapid.Check(t, func(t *rapid.T) {
			schema := drawSchema(t)
			schema.silentCascades = isMySQL(url)
			if _, exists := created[schema]; !exists {
				names := [2]string{fmt.Sprint("groups", len(created)), fmt.Sprint("items", len(created))}
				s.execute(t, schema.statements(url, names)...)
				created[schema] = [2]*subject[member, int]{s.beside(t, names[groups]), s.beside(t, names[items])}
			}
			p := newFamilyProgram(t, schema, created[schema])
			for range oneOf(t, "steps", 1, 4, 8, 12, 12, 16, 16, 16) {
				p.step(t)
				p.compare(t)
			}
		})
	}
}

var memberIDs = []int{1, 2, 3, 4, 5}

type familyProgram struct {
	tables    [2]*subject[member, int]
	model     family
	seniority []int // the keys of groups. A parent comes before its children, so that there is no cycle

	// The last struct that was made or loaded for each key. An older one might match the token of a row that was added again.
	structs map[memberKey]*member
}

func newFamilyProgram(t *rapid.T, schema familySchema, tables [2]*subject[member, int]) *familyProgram {
	p := &familyProgram{
		tables: tables, seniority: rapid.Permutation(memberIDs).Draw(t, "seniority"), structs: map[memberKey]*member{},
		model: family{schema: schema, rows: map[memberKey]memberRow{}, revisions: map[*member]int{}},
	}
	s := tables[groups]
	s.execute(t, "DELETE FROM "+tables[items].name, "UPDATE "+s.name+" SET parent = NULL", "DELETE FROM "+s.name)
	p.refill(t)
	return p
}

func (p *familyProgram) step(t *rapid.T) {
	switch oneOf(t, "step", "write", "write", "write", "write", "load", "mutate where", "delete where", "delete where") {
	case "write":
		var writes []memberWrite
		for range oneOf(t, "writes", 1, 1, 2, 3, 5) {
			writes = append(writes, p.drawWrite(t, writes))
		}
		p.save(t, writes)
	case "load":
		p.load(t)
	case "mutate where":
		p.mutateWhere(t)
	default:
		p.deleteWhere(t)
		p.compare(t)
		p.refill(t)
	}
}

// manner is how a step is run.
type manner struct{ atomic, inTransaction bool }

func drawManner(t *rapid.T) manner {
	return manner{atomic: rapid.Bool().Draw(t, "atomic"), inTransaction: oneOf(t, "in a transaction", false, false, false, true)}
}

// run runs a step whose results the model has already. If it fails as a whole, the model goes back to how it was before.
func (p *familyProgram) run(m manner, before family, step func(context.Context, contracts.BatchOptions) error) error {
	s := p.tables[groups]
	err := s.within(s.owner.Context(), m.inTransaction, func(ctx context.Context) error {
		return step(ctx, contracts.BatchOptions{RequireAtomic: m.atomic})
	})
	if err != nil && (m.atomic || m.inTransaction) {
		p.model = before
	}
	return err
}

func (p *familyProgram) save(t *rapid.T, writes []memberWrite) {
	m, before := drawManner(t), p.model.clone()
	var batches []contracts.Batch
	var want []error
	for i, w := range writes {
		if i > 0 && errors.Is(want[i-1], contracts.ErrConstraint) {
			break // neighbours may share a statement, and so pass a constraint that one of them would trip
		}
		if url := p.tables[groups].url; (isPostgres(url) || isMySQL(url)) && deletesKin(before, writes[:i+1]) {
			break // there, neighbouring deletes share a statement, and their cascades come after all of them
		}
		want, batches = append(want, p.model.apply(w)), append(batches, w.queue(p.tables[w.table].Batch()))
		t.Logf("%s %d of the %#v: %v", w.op, w.key, w.table, want[i])
	}
	p.model.refresh(writes, want)
	if len(want) == 1 && rapid.Bool().Draw(t, "alone") {
		require.ErrorIs(t, p.run(m, before, func(ctx context.Context, _ contracts.BatchOptions) error {
			return errorOf(writes[0].run(ctx, p.tables[writes[0].table]))
		}), want[0])
		return
	}
	var result contracts.BatchResult
	err := p.run(m, before, func(ctx context.Context, opts contracts.BatchOptions) (err error) {
		result, err = p.tables[groups].store.Save(ctx, opts, batches...)
		return err
	})
	got := make([]error, len(want))
	for _, failure := range result.Failures {
		got[failure.Index] = failure.Err
	}
	for i := range want {
		if require.ErrorIs(t, got[i], want[i], "item %d", i); m.atomic && want[i] != nil {
			break
		}
	}
	require.Equal(t, errors.Join(want...) != nil, err != nil, "the error: %v", err)
}

// drawMatches draws a filter on what no cascade changes, and returns it with its rows in key order.
func (p *familyProgram) drawMatches(t *rapid.T, table table) (f filter[member], keys []memberKey) {
	if f = everything[member](); oneOf(t, "some rows", false, true, true) {
		f = drawFilter(t, 1, func() filter[member] { return drawIntegerTest(t, "id", memberIDs, func(m *member) int { return m.ID }) })
	}
	for _, id := range memberIDs {
		if _, stored := p.model.rows[memberKey{table, id}]; stored && f.matches(&member{ID: id}) {
			keys = append(keys, memberKey{table, id})
		}
	}
	return f, keys
}

func (p *familyProgram) mutateWhere(t *rapid.T) {
	table, before := oneOf(t, "table", groups, items), p.model.clone()
	f, keys := p.drawMatches(t, table)
	for _, key := range keys {
		require.NoError(t, p.model.apply(memberWrite{table: table, call: call[member, int]{op: contracts.OpMutate, key: key.id}}))
	}
	require.NoError(t, p.run(drawManner(t), before, func(ctx context.Context, opts contracts.BatchOptions) error {
		result, err := p.tables[table].MutateWhere(ctx, f.Filter, opts, raise(nil))
		require.Equal(t, len(keys), result.Updated)
		return err
	}))
}

func (p *familyProgram) deleteWhere(t *rapid.T) {
	table, before := oneOf(t, "table", groups, groups, groups, items), p.model.clone()
	f, keys := p.drawMatches(t, table)
	var want error
	if p.model.removeAll(keys) > 0 {
		want = contracts.ErrConstraint
	}
	require.ErrorIs(t, p.run(drawManner(t), before, func(ctx context.Context, opts contracts.BatchOptions) error {
		return errorOf(p.tables[table].DeleteWhere(ctx, f.Filter, opts))
	}), want)
}

// compare checks the rows, and that a struct holds its row's token if and only if it is up to date.
func (p *familyProgram) compare(t *rapid.T) {
	stored := map[memberKey]memberRow{}
	for _, table := range []table{groups, items} {
		for _, m := range p.tables[table].all(t) {
			key, row := memberKey{table, m.ID}, rowOf(m)
			row.revision = p.model.rows[key].revision
			stored[key] = row
			if held := p.structs[key]; held != nil && row.revision != 0 {
				require.Equal(t, p.model.revisions[held] == row.revision, held.Version == m.Version,
					"whether the struct of %d of the %#v is up to date: its token is %d, and the row's %d", m.ID, table, held.Version, m.Version)
			}
		}
	}
	require.Equal(t, p.model.rows, stored)
}
