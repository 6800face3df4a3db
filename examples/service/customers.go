package main

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/repokit/repokit/contracts"
)

// Customer is somebody who has signed up.
type Customer struct {
	ID        int64     `json:"id"`
	Name      string    `json:"name" repo:"unique"`
	Email     string    `json:"email" repo:"unique"` // the index is on lower(email)
	Tier      string    `json:"tier" repo:"default"`
	CreatedAt time.Time `json:"created_at"` // a zero time needs no tag to get its column's default
}

// signUp does not look for the name or the address first. The unique indexes decide, also between requests that race.
func (s *shop) signUp(r *http.Request) (*Customer, error) {
	form, err := decode[struct{ Name, Email string }](r)
	if err != nil {
		return nil, err
	}
	if form.Name == "" || form.Email == "" {
		return nil, badRequest("a name and an e-mail address are needed")
	}
	customer := &Customer{Name: form.Name, Email: form.Email}
	err = s.customers.Add(r.Context(), customer)
	if taken, ok := errors.AsType[*contracts.DuplicateError](err); ok {
		switch {
		case slices.Contains(taken.Columns, "email"):
			return nil, conflict("the e-mail address is taken")
		case slices.Contains(taken.Columns, "name"):
			return nil, conflict("the name is taken")
		}
	}
	return customer, err
}
