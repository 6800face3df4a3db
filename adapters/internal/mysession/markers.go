package mysession

import (
	"database/sql/driver"
	"fmt"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/contracts"
)

// errArguments is the refusal of a statement whose arguments do not match its placeholders.
var errArguments = fmt.Errorf("%w: the statement has more placeholders than arguments", contracts.ErrInvalid)

// text is a statement as the server takes it, with a bare "?" for each argument.
type text struct {
	sql string
	// order has the index of the argument for each placeholder. It is nil if they come in their own order.
	order []int
}

// replaceMarkers leaves SQL that has no [mytext.Marker] as it is.
func replaceMarkers(sql string) text {
	if !strings.Contains(sql, "?") {
		return text{sql: sql}
	}
	var out strings.Builder
	var order []int
	copied, ordered := 0, true
	for at, token := range mytext.Syntax.Tokens(sql) {
		if token != "?" {
			continue
		}
		end := len(sql) - len(strings.TrimLeft(sql[at+1:], "0123456789"))
		number, err := strconv.Atoi(sql[at+1 : end])
		if err != nil || number == 0 {
			continue
		}
		if copied == 0 {
			out.Grow(len(sql))
		}
		out.WriteString(sql[copied : at+1])
		order, copied = append(order, number-1), end
		ordered = ordered && number == len(order)
	}
	if copied == 0 {
		return text{sql: sql}
	}
	out.WriteString(sql[copied:])
	if ordered {
		order = nil
	}
	return text{out.String(), order}
}

// arrange returns the arguments in the order of the placeholders. It uses buffer if it has to move them.
func (t text) arrange(args []driver.NamedValue, buffer *[]driver.NamedValue) ([]driver.NamedValue, error) {
	if t.order == nil {
		return args, nil
	}
	*buffer = (*buffer)[:0]
	for i, from := range t.order {
		if from >= len(args) {
			return nil, errArguments
		}
		*buffer = append(*buffer, driver.NamedValue{Ordinal: i + 1, Value: args[from].Value})
	}
	return *buffer, nil
}
