package sqlitedialect

import (
	"regexp"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Violation reads the message of a constraint's error, such as "UNIQUE constraint failed: seat.row, seat.number".
func Violation(message string) *sqlconn.Violation {
	v := &sqlconn.Violation{}
	kind, subject, _ := strings.Cut(message, " constraint failed: ")
	if kind == "UNIQUE" {
		v.Mark = subject
	}
	switch index, isIndex := strings.CutPrefix(v.Mark, "index '"); {
	case isIndex: // one that has an expression
		v.Constraint = strings.ReplaceAll(strings.TrimSuffix(index, "'"), "''", "'")
	case kind == "CHECK":
		v.Constraint = subject
	case kind == "UNIQUE", kind == "NOT NULL":
		for column := range strings.SplitSeq(subject, ", ") {
			if dot := strings.LastIndexByte(column, '.'); dot >= 0 {
				v.Table, v.Columns = column[:dot], append(v.Columns, column[dot+1:])
			}
		}
	}
	return v
}

// Raised reads the message of a trigger's RAISE.
func Raised(message string) *sqlconn.Violation { return &sqlconn.Violation{Trace: quoteText(message)} }

// raises matches a RAISE up to the end of its message.
var raises = regexp.MustCompile(`(?i)\bRAISE\s*\(\s*\w+\s*,\s*(?:('(?:[^']|'')*')|"([^"]*)")`)

// parseTrigger reads a CREATE TRIGGER. SQLite's error does not name the trigger, so it is known by its messages.
func parseTrigger(name, sql string) sqltable.Trigger {
	trigger := sqltable.Trigger{Name: name}
	for _, token := range Syntax.Tokens(sql) {
		word := strings.ToLower(token)
		if trigger.On = (sqltable.Actions{Insert: word == "insert", Update: word == "update", Delete: word == "delete"}); trigger.On != (sqltable.Actions{}) {
			break
		}
	}
	for _, match := range raises.FindAllStringSubmatch(sql, -1) {
		if match[1] == "" {
			match[1] = quoteText(match[2])
		}
		trigger.Traces = append(trigger.Traces, match[1])
	}
	return trigger
}
