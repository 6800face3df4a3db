package mapping

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
)

func (m *Mapping) compileIndexes() error {
	for _, column := range m.inFieldOrder() {
		f := &m.fields[column]
		for _, tag := range f.tags.indexes {
			if err := m.addIndex(column, tag); err != nil {
				return fmt.Errorf("field %s %w", f.name, err)
			}
		}
	}
	// Derived names come last, so that they give way to given ones.
	for i, index := range m.indexes {
		if index.Name == "" {
			m.indexes[i].Name = m.freeIndexName(m.fields[index.Columns[0]].column)
		}
	}
	return nil
}

// inFieldOrder lists the columns as the struct declares them, which is their order in an index.
func (m *Mapping) inFieldOrder() []int {
	columns := make([]int, len(m.fields))
	for i := range columns {
		columns[i] = i
	}
	slices.SortFunc(columns, func(a, b int) int { return slices.Compare(m.fields[a].path, m.fields[b].path) })
	return columns
}

func (m *Mapping) addIndex(column int, tag indexTag) error {
	f := &m.fields[column]
	if f.kind == adapters.KindJSON && !f.address {
		return fmt.Errorf("is stored as JSON (%v), which cannot be indexed", f.typ)
	}
	if tag.name == "" {
		isKey := column == 0 && m.keyColumns == 1
		if isKey || !tag.unique && slices.Contains(f.tags.indexes, indexTag{unique: true}) {
			return nil // the key or the unique index does this one's work
		}
	} else if i := m.findIndex(tag.name); i >= 0 {
		index := &m.indexes[i]
		if index.Name != tag.name || index.Unique != tag.unique {
			return fmt.Errorf("differs from field %s about index %q; write the same option on both",
				m.fields[index.Columns[0]].name, index.Name)
		}
		index.Columns = append(index.Columns, column)
		return nil
	}
	m.indexes = append(m.indexes, adapters.Index{Name: tag.name, Columns: []int{column}, Unique: tag.unique})
	return nil
}

// findIndex ignores letter case, as SQLite does.
func (m *Mapping) findIndex(name string) int {
	return slices.IndexFunc(m.indexes, func(index adapters.Index) bool { return strings.EqualFold(index.Name, name) })
}

func (m *Mapping) freeIndexName(column string) string {
	name := column
	for n := 2; m.findIndex(name) >= 0; n++ {
		suffix := "_" + strconv.Itoa(n)
		name = strings.ToValidUTF8(column[:min(len(column), maxNameBytes-len(suffix))], "") + suffix
	}
	return name
}
