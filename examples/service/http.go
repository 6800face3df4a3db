package main

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/repokit/repokit/contracts"
)

// refusal is an error that the client is told of.
type refusal struct {
	status  int
	Message string `json:"error"`
}

func (r refusal) Error() string { return r.Message }

func badRequest(message string) error { return refusal{http.StatusBadRequest, message} }
func conflict(message string) error   { return refusal{http.StatusConflict, message} }

// endpoint answers with what handle returns, as JSON.
func endpoint[T any](success int, handle func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := handle(r)
		refused, isRefusal := errors.AsType[refusal](err)
		switch {
		case err == nil:
			reply(w, success, result)
		case isRefusal:
			reply(w, refused.status, refused)
		case errors.Is(err, contracts.ErrNotFound):
			reply(w, http.StatusNotFound, refusal{Message: "not found"})
		case errors.Is(err, contracts.ErrInvalid), errors.Is(err, contracts.ErrConstraint):
			reply(w, http.StatusBadRequest, refusal{Message: "a value is not allowed"})
		default:
			slog.ErrorContext(r.Context(), "request failed", "route", r.Pattern, "error", err)
			reply(w, http.StatusInternalServerError, refusal{Message: "something went wrong"})
		}
	}
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

// decode reads a request's body.
func decode[T any](r *http.Request) (body T, err error) {
	const maxBytes = 1 << 16
	if json.NewDecoder(io.LimitReader(r.Body, maxBytes)).Decode(&body) != nil {
		return body, badRequest("the body is not the JSON that was expected")
	}
	return body, nil
}
