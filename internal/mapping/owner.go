package mapping

import (
	"fmt"
	"reflect"

	"github.com/repokit/repokit/adapters"
)

// owner is the option of a repo tag that leaves a field's value to the database or to repokit, or "".
type owner string

const (
	byDefault owner = "default"
	readOnly  owner = "readonly"
	created   owner = "created"
	updated   owner = "updated"
)

var owners = []owner{byDefault, readOnly, created, updated}

// checkOwner refuses an owner that does not suit the field's type or its other roles.
func (f *field) checkOwner() error {
	var fault string
	switch o := f.tags.owner; {
	case o == "":
		return nil
	case f.tags.key && (o == readOnly || o == updated):
		fault = "a key"
	case f.tags.token && o != updated:
		fault = "the token, which repokit sets at each write"
	case (o == created || o == updated) && f.kind != adapters.KindTime:
		fault = fmt.Sprintf("%v, not a time", f.typ)
	default:
		return nil
	}
	return fmt.Errorf("field %s cannot be tagged repo:%q: it is %s", f.name, f.tags.owner, fault)
}

// blank returns what a nullable field with an owner is written as while it is zero, which for a Valuer need not be NULL.
func (f *field) blank() adapters.Value {
	if !f.nullable || f.tags.owner == "" {
		return adapters.Value{}
	}
	v, err := f.encode(reflect.New(f.typ).Elem())
	if err != nil || v == jsonNull {
		return adapters.Value{}
	}
	return v
}
