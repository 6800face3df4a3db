package postgres

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

type serverError interface {
	error
	SQLState() string
}

// unreachable classifies the error of a failed attempt to connect.
func unreachable(err error) error {
	if errors.Is(err, driver.ErrBadConn) {
		err = sqlconn.ErrLost
	}
	return fmt.Errorf("%w: %w", contracts.ErrUnavailable, err)
}

// refusedOption returns ErrInvalid if the server would not connect because of a
// setting in the URL. It repeats no value, which may be a misplaced password,
// and if discreet no name either.
func refusedOption(err error, discreet bool) error {
	e, ok := errors.AsType[*pq.Error](err)
	switch {
	case !ok:
		return nil
	case discreet && refusedOption(err, false) != nil:
		return badURL("has an option that the server refuses")
	case e.Code == "42704", e.Code == "55P02":
		return fmt.Errorf("%w: URL option: %w", contracts.ErrInvalid, e)
	case e.Code == "08P01" && strings.Contains(e.Message, "startup parameter"):
		return fmt.Errorf("%w: the pooler refuses a URL option; set it for the role or the database: %w", contracts.ErrInvalid, e)
	case e.Code == "22023", e.Code == "42601":
		setting, _, _ := strings.Cut(e.Message, ":")
		return fmt.Errorf("%w: URL option: %s", contracts.ErrInvalid, setting)
	}
	return nil
}
