package mycatalogue

import (
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// SignalTrace comes before the message in the trace of an error that a trigger may have raised. MySQL does not name the trigger.
const SignalTrace = "SIGNAL: "

// readTriggers works out what triggers add to a write. If the user may not see them all, it assumes one of every kind.
func (r *reader) readTriggers(visible bool) error {
	rows, err := query(r.conn, "SELECT TRIGGER_NAME, EVENT_MANIPULATION, ACTION_TIMING, ACTION_STATEMENT FROM information_schema.TRIGGERS WHERE "+
		r.about("EVENT_OBJECT_SCHEMA", "EVENT_OBJECT_TABLE")+" ORDER BY TRIGGER_NAME")
	var fired, before sqltable.Actions
	var beforeInsert []string // the body of each such trigger, which is empty if the user may not read it
	for _, found := range rows {
		event := found.text(1)
		on := sqltable.Actions{Insert: strings.Contains(event, "INSERT"), Update: strings.Contains(event, "UPDATE"), Delete: strings.Contains(event, "DELETE")}
		traces := append(messages(found.text(3)), " in "+r.Database+"."+found.text(0)+"\n") // as in a line of MariaDB's stack trace
		r.Triggers, fired = append(r.Triggers, sqltable.Trigger{Name: found.text(0), On: on, Traces: traces}), fired.With(on)
		if found.text(2) == "BEFORE" {
			if before = before.With(on); on.Insert {
				beforeInsert = append(beforeInsert, strings.ToLower(found.text(3)))
			}
		}
	}
	r.traceLoneTriggers()
	// A trigger can write any table but its own, and only one that comes before the row can alter it.
	before.Delete = false
	r.Intercepts, r.Rewrites, r.Cascades, r.MayRekey = before, r.Rewrites.With(before), r.Cascades.With(fired), before.Insert
	if !visible { // these are not taken to intercept, which would cost a savepoint: no server that hides triggers lets one skip a row
		r.Rewrites, r.Cascades, r.MayRekey = sqltable.Actions{Insert: true, Update: true}, sqltable.Actions{Insert: true, Update: true, Delete: true}, true
	}
	for _, column := range r.columns {
		maySet := func(body string) bool { return body == "" || strings.Contains(body, strings.ToLower(column.Name)) }
		if visible && !slices.ContainsFunc(beforeInsert, maySet) {
			r.Untouched = append(r.Untouched, column.Name)
		}
	}
	return err
}

var messageText = regexp.MustCompile(`(?i)MESSAGE_TEXT\s*=\s*(?:CONCAT\s*\(\s*)?['"]([^'"\\]+)`)

// messages returns the traces of the errors that a trigger's body signals, as far as they start with a constant.
func messages(body string) (traces []string) {
	for _, match := range messageText.FindAllStringSubmatch(body, -1) {
		traces = append(traces, SignalTrace+match[1])
	}
	return traces
}

// traceLoneTriggers blames any signal on a trigger that is the only one of its action.
func (r *reader) traceLoneTriggers() {
	for i, trigger := range r.Triggers {
		if !slices.ContainsFunc(r.Triggers, func(other sqltable.Trigger) bool { return other.Name != trigger.Name && other.On == trigger.On }) {
			r.Triggers[i].Traces = append(r.Triggers[i].Traces, SignalTrace)
		}
	}
}
