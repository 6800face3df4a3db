package model

import (
	"slices"

	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
)

// drawParent draws the key of a group that may be the member's parent, or 0.
func (p *familyProgram) drawParent(t *rapid.T, key memberKey) int {
	elders := p.seniority
	if key.table == groups {
		elders = elders[:slices.Index(elders, key.id)]
	}
	return oneOf(t, "parent", slices.Concat([]int{0}, elders, elders)...)
}

func parentField(parent int) *int {
	if parent == 0 {
		return nil
	}
	return &parent
}

func (p *familyProgram) renew(t *rapid.T, key memberKey) *member {
	p.structs[key] = &member{ID: key.id, Parent: parentField(p.drawParent(t, key))}
	return p.structs[key]
}

// refill adds all missing groups, parents first, and some of the items.
func (p *familyProgram) refill(t *rapid.T) {
	var writes []memberWrite
	for _, table := range []table{groups, items} {
		for _, id := range p.seniority {
			key := memberKey{table, id}
			if _, stored := p.model.rows[key]; !stored && (table == groups || oneOf(t, "adds an item", false, false, true)) {
				writes = append(writes, memberWrite{table: table, call: call[member, int]{op: contracts.OpAdd, key: id, entity: p.renew(t, key)}})
			}
		}
	}
	p.save(t, writes)
}

func (p *familyProgram) load(t *rapid.T) {
	table := oneOf(t, "table", groups, items)
	for _, m := range p.tables[table].all(t) {
		key := memberKey{table, m.ID}
		p.structs[key], p.model.revisions[m] = m, p.model.rows[key].revision
	}
}

// drawWrite draws a write, which often has the row or the kind of the one before it in its batch.
func (p *familyProgram) drawWrite(t *rapid.T, earlier []memberWrite) memberWrite {
	w := memberWrite{table: oneOf(t, "table", groups, groups, items)}
	w.key, w.op = oneOf(t, "key", memberIDs...), oneOf(t, "op", contracts.OpUpdate, contracts.OpUpdate, contracts.OpMutate,
		contracts.OpMutate, contracts.OpAdd, contracts.OpUpsert, contracts.OpDelete, contracts.OpDeleteByKey)
	if len(earlier) > 0 {
		switch last := earlier[len(earlier)-1]; oneOf(t, "shares", "nothing", "the row", "the kind") {
		case "the row":
			w.table, w.key = last.table, last.key
		case "the kind":
			w.table, w.op = last.table, last.op
		}
	}
	key := memberKey{w.table, w.key}
	switch {
	case w.op == contracts.OpDeleteByKey:
	case w.op == contracts.OpMutate:
		if oneOf(t, "moves", false, false, true) {
			w.newParent = new(p.drawParent(t, key))
		}
		w.change = raise(w.newParent)
	case w.op == contracts.OpAdd, p.structs[key] == nil, w.op == contracts.OpUpsert && rapid.Bool().Draw(t, "a new struct"):
		w.entity = p.renew(t, key)
	default:
		w.entity = p.structs[key]
		w.entity.Amount += 10
	}
	return w
}

func raise(newParent *int) func(*member) error {
	return func(m *member) error {
		if m.Amount++; newParent != nil {
			m.Parent = parentField(*newParent)
		}
		return nil
	}
}

// deletesKin reports whether the last write deletes an ancestor or a descendant of a group that its neighbours delete.
func deletesKin(before family, writes []memberWrite) bool {
	first := len(writes)
	for first > 0 && writes[first-1].table == groups && writes[first-1].deletes() {
		first--
	}
	f, last := before.clone(), writes[len(writes)-1]
	for _, w := range writes[:first] {
		_ = f.apply(w) // one that fails changes nothing
	}
	return slices.ContainsFunc(writes[first:], func(w memberWrite) bool { return f.descends(w.key, last.key) || f.descends(last.key, w.key) })
}
