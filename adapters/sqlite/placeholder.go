package sqlite

import (
	"regexp"
	"strings"
)

var (
	// token matches a literal, a quoted name, a comment or a word, so that nothing inside one is taken for a placeholder.
	token    = regexp.MustCompile("'[^']*'|\"[^\"]*\"|`[^`]*`" + `|\[[^\]]*\]|--[^\n]*|(?s:/\*.*?\*/)|(?:[\w$[:^ascii:]]|::)+`)
	numbered = regexp.MustCompile(`^\$[1-9]\d*$`)
)

// byNumber makes $2 mean the second argument, as on PostgreSQL. SQLite takes it
// for a name, and would bind "SET n = $2 WHERE id = $1" the wrong way round.
func byNumber(sql string) string {
	if !strings.Contains(sql, "$") || isScript(sql) { // the driver deals a script's arguments out by position
		return sql
	}
	return token.ReplaceAllStringFunc(sql, func(word string) string {
		if numbered.MatchString(word) {
			return "?" + word[1:]
		}
		return word
	})
}

func isScript(sql string) bool {
	if !strings.Contains(sql, ";") {
		return false
	}
	bare := token.ReplaceAllStringFunc(sql, func(word string) string {
		if strings.HasPrefix(word, "--") || strings.HasPrefix(word, "/*") {
			return ""
		}
		return "x"
	})
	return strings.Contains(strings.TrimRight(bare, "; \t\r\n"), ";")
}
