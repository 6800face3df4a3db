package report

import (
	"cmp"
	"database/sql"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/jmoiron/sqlx"
	"github.com/jmoiron/sqlx/reflectx"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/mapping"
)

// sqlx scans each row into a struct that is made for the result, and not into the row type itself, because
// it knows neither the names of an entity's columns nor how JSON, arrays and times are kept in them. That struct has
// a field for each column: of the row's own type where database/sql can fill that, and otherwise for the driver's value.

var byTag = reflectx.NewMapper("db")

// scanner reads one result.
type scanner struct {
	adapter selector
	row     *mapping.Row
	rowType reflect.Type

	columns []*sql.ColumnType
	fields  []*mapping.RowField // for each column
}

func (s *scanner) scanAll(source *sql.Rows, next func() reflect.Value) (err error) {
	if s.columns, err = source.ColumnTypes(); err != nil {
		return cmp.Or(source.Err(), err)
	}
	if err := s.findFields(); err != nil {
		return err
	}
	rows, scanned := &sqlx.Rows{Rows: source, Mapper: byTag}, reflect.New(s.scannedType()).Elem()
	for rows.Next() {
		if scanned.SetZero(); s.row.Single {
			err = rows.Scan(scanned.Field(0).Addr().Interface())
		} else {
			err = rows.StructScan(scanned.Addr().Interface())
		}
		if err != nil {
			return cmp.Or(rows.Err(), fmt.Errorf("%w: a row does not fit %v: %w", contracts.ErrSchema, s.rowType, err))
		}
		if err := s.fill(next(), scanned); err != nil {
			return err
		}
	}
	return rows.Err()
}

// findFields gives each column its field.
func (s *scanner) findFields() error {
	if s.row.Single {
		if len(s.columns) != 1 {
			return errs.Invalidf("%v holds one column, and the query has %d; make the row type a struct with a field for each", s.rowType, len(s.columns))
		}
		s.fields = []*mapping.RowField{&s.row.Fields[0]}
		return nil
	}
	names := make([]string, len(s.row.Fields))
	for i := range names {
		names[i] = s.row.Fields[i].Name
	}
	for _, column := range s.columns {
		switch at, err := s.adapter.FindColumn(column.Name(), names); {
		case err != nil:
			return errs.Invalidf("column %v", err)
		case at < 0:
			return errs.Invalidf("unknown column %.100q; those of %v are %s; add a field, or name the column with AS", column.Name(), s.rowType, strings.Join(names, ", "))
		case slices.Contains(s.fields, &s.row.Fields[at]):
			return errs.Invalidf("the query has the column %q twice; name one otherwise with AS", column.Name())
		default:
			s.fields = append(s.fields, &s.row.Fields[at])
		}
	}
	return nil
}

// scannedType returns the struct that sqlx fills.
func (s *scanner) scannedType() reflect.Type {
	fields := make([]reflect.StructField, len(s.fields))
	for i, f := range s.fields {
		fields[i] = reflect.StructField{Name: "Column" + strconv.Itoa(i), Type: cmp.Or(f.Scanned, reflect.TypeFor[any]())}
		if !s.row.Single {
			fields[i].Tag = reflect.StructTag("db:" + strconv.Quote(s.columns[i].Name()))
		}
	}
	return reflect.StructOf(fields)
}

// fill moves what sqlx has scanned into a row.
func (s *scanner) fill(row, scanned reflect.Value) error {
	for i, f := range s.fields {
		if f.Scanned != nil {
			f.Place(row).Set(scanned.Field(i))
			continue
		}
		var v adapters.Value
		var err error
		if stored := scanned.Field(i).Interface(); stored != nil {
			v, err = s.adapter.ReadResult(&f.Column, s.columns[i].DatabaseTypeName(), stored)
		}
		if err == nil {
			err = f.Set(row, v)
		}
		if err != nil {
			place := strings.TrimSuffix(s.rowType.String()+"."+f.Field, ".")
			return fmt.Errorf("%w: column %q does not fit %s: %w", contracts.ErrSchema, s.columns[i].Name(), place, err)
		}
	}
	return nil
}
