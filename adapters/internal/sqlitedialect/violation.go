package sqlitedialect

import (
	"regexp"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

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
