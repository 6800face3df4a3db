package sqlscan

import (
	"database/sql/driver"
	"fmt"
	"reflect"
	"strings"

	"github.com/repokit/repokit/contracts"
)

// mark stands for an argument in an application's SQL, on every database.
const mark = '?'

// Binder binds one argument to a statement, and returns the placeholder that refers to it.
type Binder func(arg any) (placeholder string, err error)

// BindExpression rewrites a piece of an application's SQL for the database. The result ends outside any
// quote or comment, and closes only parentheses that it opens, so it cannot reach out of a pair around it.
//
// Each ? outside quotes and comments takes the next argument, and ?? is a literal question mark. In
// IN (?) a slice stands for its elements, unless it holds bytes or is a [driver.Valuer]. Any other
// argument goes to bind as it is. SQL that breaks these rules, or has a semicolon, is ErrInvalid.
func (s *Syntax) BindExpression(sql string, args []any, bind Binder) (string, error) {
	return s.bind(sql, args, bind, false)
}

// BindStatement is like [Syntax.BindExpression] for one whole statement, which may end with a semicolon.
func (s *Syntax) BindStatement(sql string, args []any, bind Binder) (string, error) {
	return s.bind(sql, args, bind, true)
}

// token is a token with its offset. A doubled mark is one token.
type token struct {
	at   int
	text string
}

func (t token) end() int     { return t.at + len(t.text) }
func (t token) isMark() bool { return t.text == string(mark) }

func (s *Syntax) bind(sql string, args []any, bind Binder, statement bool) (string, error) {
	tokens, closed := s.split(sql)
	for statement && len(tokens) > 0 && tokens[len(tokens)-1].text == ";" {
		last := len(tokens) - 1
		sql, tokens = sql[:tokens[last].at], tokens[:last]
	}
	if fault := s.fault(sql, tokens, closed, len(args)); fault != "" {
		return "", fmt.Errorf("%w: the SQL %.80q %s", contracts.ErrInvalid, sql, fault)
	}
	out := rewriter{sql: sql}
	for i, t := range tokens {
		switch {
		case t.isMark():
			if err := s.bindMark(&out, tokens, i, args[0], bind); err != nil {
				return "", err
			}
			args = args[1:]
		case t.text[0] == mark:
			out.replace(t.at, t.end(), string(mark))
		case s.Respell != nil:
			if text := s.Respell(t.text); text != t.text {
				out.replace(t.at, t.end(), text)
			}
		}
	}
	if tokens[len(tokens)-1].end() < len(sql) { // what follows may be a comment that runs to the end of the line
		out.replace(len(sql), len(sql), "\n")
	}
	return out.done.String() + sql[out.copied:], nil
}

// split returns the tokens of sql, and whether it closes all of its quotes and comments.
func (s *Syntax) split(sql string) (tokens []token, closed bool) {
	for at, text := range s.Tokens(sql + "\n;") { // anything that is left open swallows this semicolon
		switch last := len(tokens) - 1; {
		case at > len(sql):
			return tokens, true
		case text[0] == mark && last >= 0 && tokens[last].isMark() && tokens[last].end() == at:
			tokens[last].text += text
		default:
			tokens = append(tokens, token{at, text})
		}
	}
	return tokens, false
}

// fault says what is wrong with an application's SQL, or returns "".
func (s *Syntax) fault(sql string, tokens []token, closed bool, args int) string {
	switch {
	case strings.IndexByte(sql, 0) >= 0:
		return "has a NUL"
	case !closed:
		return "leaves a quote or a comment open"
	case len(tokens) == 0:
		return "is empty"
	}
	depth, marks := 0, 0
	for _, t := range tokens {
		switch {
		case t.text == ";":
			return "has a semicolon"
		case t.text == "(":
			depth++
		case t.text == ")":
			if depth--; depth < 0 {
				return "closes a parenthesis that it did not open"
			}
		case t.isMark():
			if marks++; t.end() < len(sql) && '0' <= sql[t.end()] && sql[t.end()] <= '9' {
				return fmt.Sprintf("numbers an argument; mark each with a plain %c", mark)
			}
		case s.IsPlaceholder(t.text):
			return fmt.Sprintf("has %.20q, which the database takes for a placeholder; mark each argument with a plain %c", sql[t.at:], mark)
		}
	}
	switch {
	case depth > 0:
		return "leaves a parenthesis open"
	case marks > args:
		return fmt.Sprintf("marks %d arguments with %c, but is given %d; write %[2]c%[2]c for an operator", marks, mark, args)
	case marks < args:
		return fmt.Sprintf("marks %d arguments with %c, but is given %d; a %[2]c inside quotes marks none", marks, mark, args)
	}
	return ""
}

// bindMark binds the argument of the i-th token, which is a mark.
func (s *Syntax) bindMark(out *rewriter, tokens []token, i int, arg any, bind Binder) (err error) {
	is := func(i int, text string) bool {
		return 0 <= i && i < len(tokens) && strings.EqualFold(tokens[i].text, text)
	}
	values := []any{arg}
	if is(i-2, "in") && is(i-1, "(") && is(i+1, ")") {
		values = elements(arg)
	}
	switch {
	case len(values) > 0:
		placeholders := make([]string, len(values))
		for j, value := range values {
			if placeholders[j], err = bind(value); err != nil {
				return err
			}
		}
		out.replace(tokens[i].at, tokens[i].end(), strings.Join(placeholders, ", "))
	case is(i-3, "not"):
		out.replace(tokens[i-3].at, tokens[i+1].end(), s.NotInNothing)
	default:
		out.replace(tokens[i-2].at, tokens[i+1].end(), s.InNothing)
	}
	return nil
}

// elements returns the values that an argument stands for in a list.
func elements(arg any) []any {
	list := reflect.ValueOf(arg)
	if _, valuer := arg.(driver.Valuer); valuer || list.Kind() != reflect.Slice || list.Type().Elem() == reflect.TypeFor[byte]() {
		return []any{arg}
	}
	values := make([]any, list.Len())
	for i := range values {
		values[i] = list.Index(i).Interface()
	}
	return values
}

// rewriter copies SQL, and replaces parts of it from left to right.
type rewriter struct {
	sql    string
	done   strings.Builder
	copied int // how much of sql is in done
}

// replace puts text in the place of sql[start:end], with spaces that keep it from joining its neighbours.
func (r *rewriter) replace(start, end int, text string) {
	r.done.WriteString(r.sql[r.copied:start])
	if start > 0 && r.sql[start-1] != ' ' && r.sql[start-1] != '(' && text[0] != mark && text[0] != '\n' {
		r.done.WriteByte(' ')
	}
	r.done.WriteString(text)
	if r.copied = end; end < len(r.sql) && inWord(r.sql[end]) {
		r.done.WriteByte(' ')
	}
}
