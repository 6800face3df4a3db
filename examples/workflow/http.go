package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"strconv"
	"strings"

	"github.com/repokit/repokit/contracts"
)

var (
	errBadBody   = errors.New("bad body")
	errNoVersion = errors.New("say which version you edited, in If-Match or in the body")
	errStaleETag = errors.New("the application has changed; get it again")
)

func routes(o *office) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("POST /applications", respond(http.StatusCreated, o.postApplication))
	mux.Handle("GET /applications/{id}", respond(http.StatusOK, o.getApplication))
	mux.Handle("PUT /applications/{id}", respond(http.StatusOK, o.putApplication))
	mux.Handle("POST /applications/{id}/claim", respond(http.StatusOK, o.postClaim))
	return http.MaxBytesHandler(mux, 1<<20)
}

func (o *office) postApplication(r *http.Request) (*Application, error) {
	body, err := decode(r)
	if err != nil || body.Text == "" {
		return nil, badBody("text", err)
	}
	app := &Application{Text: body.Text}
	return app, o.applications.Add(r.Context(), app)
}

func (o *office) getApplication(r *http.Request) (*Application, error) {
	return o.applications.Get(r.Context(), pathID(r))
}

func (o *office) putApplication(r *http.Request) (*Application, error) {
	body, err := decode(r)
	if err != nil || body.Text == "" {
		return nil, badBody("text", err)
	}
	app, err := o.getApplication(r)
	if err != nil {
		return nil, err
	}
	switch ifMatch := r.Header.Get("If-Match"); {
	case ifMatch != "" && !matches(ifMatch, app):
		return nil, errStaleETag
	case body.Version != 0:
		app.Version = body.Version // Update checks the token that the client saw
	case ifMatch == "":
		return nil, errNoVersion
	}
	app.Text = body.Text
	err = o.applications.Update(r.Context(), app)
	if errors.Is(err, contracts.ErrConflict) && body.Version == 0 {
		return nil, errStaleETag // it changed after If-Match was compared
	}
	return app, err
}

func (o *office) postClaim(r *http.Request) (*Application, error) {
	body, err := decode(r)
	if err != nil || body.Clerk == "" {
		return nil, badBody("clerk", err)
	}
	return o.claim(r.Context(), pathID(r), body.Clerk)
}

func respond(success int, handle func(*http.Request) (*Application, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		app, err := handle(r)
		if err != nil {
			fail(w, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("ETag", etag(app))
		w.WriteHeader(success)
		if err := json.NewEncoder(w).Encode(app); err != nil {
			log.Print(err)
		}
	}
}

func fail(w http.ResponseWriter, err error) {
	status, message := http.StatusInternalServerError, err.Error()
	switch {
	case errors.Is(err, errBadBody), errors.Is(err, contracts.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, contracts.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, contracts.ErrConflict), errors.Is(err, errAlreadyClaimed):
		status = http.StatusConflict
	case errors.Is(err, errStaleETag):
		status = http.StatusPreconditionFailed
	case errors.Is(err, errNoVersion):
		status = http.StatusPreconditionRequired
	case errors.Is(err, contracts.ErrLockTimeout), errors.Is(err, contracts.ErrDeadlock):
		status = http.StatusServiceUnavailable
		w.Header().Set("Retry-After", "1")
	default:
		log.Print(err)
		message = http.StatusText(status)
	}
	http.Error(w, message, status)
}

func decode(r *http.Request) (body Application, err error) {
	data, err := io.ReadAll(r.Body)
	if err == nil {
		err = json.Unmarshal(data, &body)
	}
	return body, err
}

func badBody(field string, cause error) error {
	return errors.Join(fmt.Errorf("%w: send a JSON object with %q", errBadBody, field), cause)
}

// pathID returns 0, which is never a generated key, for a path that holds no number.
func pathID(r *http.Request) int64 {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return 0
	}
	return id
}

func etag(app *Application) string { return fmt.Sprintf(`"%d"`, app.Version) }

func matches(ifMatch string, app *Application) bool {
	for tag := range strings.SplitSeq(ifMatch, ",") {
		if tag = strings.TrimSpace(tag); tag == "*" || tag == etag(app) {
			return true
		}
	}
	return false
}
