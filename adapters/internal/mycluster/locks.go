package mycluster

import (
	"fmt"
	"slices"
	"strings"
)

const (
	prefix = "repokit/"
	// usedName is held on a node by those who have chosen it. Unlike a claim it outlasts a view, so that they choose it again.
	usedName = prefix + "used"
	// slots is how many locks stand for one name, since a lock has one holder. A process that finds
	// all taken is spoken for by their holders, and tries again at each look.
	slots = 8
)

func (c claim) name() string {
	return fmt.Sprintf("%s%s/%d/%d", prefix, c.view.cluster, c.view.number, c.index)
}

// locks are the named locks that one connection holds on a Galera node. They do not leave that node, and end with the connection.
type locks struct {
	link  Link
	token string
	slots map[string]string // the one that is held, by name
}

// exchange states a claim on the node of a report, and only then adds to the report what others claim.
func (l *locks) exchange(r *report, c claim, chosen bool) error {
	var names []string
	if r.ready && c.view.cluster == r.self.view.cluster {
		names, r.held = append(names, c.name()), c
		if _, had := l.slots[usedName]; chosen && (had || c.view == r.self.view) {
			names = append(names, usedName)
		}
	}
	if err := l.hold(names); err != nil || !r.ready {
		return err
	}
	questions := []string{"COALESCE(" + eachSlot("IS_USED_LOCK('%s/%d')", usedName, ", ") + ")"}
	for index := range r.size {
		questions = append(questions, "COALESCE("+eachSlot("NULLIF(IS_USED_LOCK('%s/%d'), CONNECTION_ID())", claim{r.self.view, index}.name(), ", ")+")")
	}
	holders, err := askRow(l.link, "SELECT "+strings.Join(questions, ", "))
	if err != nil {
		return err
	}
	r.used = holders[0] != ""
	for index, holder := range holders[1:] {
		if holder != "" {
			r.claimed = append(r.claimed, index)
		}
	}
	return nil
}

// hold takes a slot of each name, and frees those of all others.
func (l *locks) hold(names []string) error {
	for _, name := range names {
		if _, held := l.slots[name]; held {
			continue
		}
		row, err := askRow(l.link, "SELECT CASE "+eachSlot("WHEN GET_LOCK('%s/%d', 0) THEN %[2]d", name, " ")+" END")
		if err != nil {
			return err
		}
		if row[0] != "" {
			l.slots[name] = row[0]
		}
	}
	for name, slot := range l.slots {
		if slices.Contains(names, name) {
			continue
		}
		if _, err := l.link.Ask("SELECT RELEASE_LOCK('" + name + "/" + slot + "')"); err != nil {
			return err
		}
		delete(l.slots, name)
	}
	return nil
}

// eachSlot fills in a format with a name and each of its slots.
func eachSlot(format, name, separator string) string {
	all := make([]string, slots)
	for slot := range all {
		all[slot] = fmt.Sprintf(format, name, slot)
	}
	return strings.Join(all, separator)
}
