package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

const first = "/applications/1"

// service is a running server that holds one application.
type service struct {
	*office
	t        *testing.T
	server   *httptest.Server
	notified chan Task
}

type reply struct {
	status int
	header http.Header
	body   string
}

func eachService(t *testing.T, test func(*testing.T, service), opts ...repokit.Option) {
	t.Helper()
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, err := repokit.Open(t.Context(), url, opts...)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, store.Close()) })
		s := service{t: t, notified: make(chan Task, 100)}
		s.office, err = openOffice(t.Context(), store, func(task Task) { s.notified <- task })
		require.NoError(t, err)
		s.server = httptest.NewServer(routes(s.office))
		t.Cleanup(s.server.Close)
		require.Equal(t, http.StatusCreated, s.call("POST", "/applications", "", `{"text": "a shed"}`).status)
		test(t, s)
	})
}

func (s service) try(method, path, ifMatch, body string) (reply, error) {
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.server.URL+path, strings.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	if ifMatch != "" {
		request.Header.Set("If-Match", ifMatch)
	}
	response, err := s.server.Client().Do(request)
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, string(text)}, err
}

func (s service) call(method, path, ifMatch, body string) reply {
	s.t.Helper()
	r, err := s.try(method, path, ifMatch, body)
	require.NoError(s.t, err)
	return r
}

// race sends ten requests at once, and counts the statuses.
func (s service) race(send func(i int) (reply, error)) map[int]int {
	s.t.Helper()
	var replies [10]reply
	var group errgroup.Group
	for i := range replies {
		group.Go(func() (err error) { replies[i], err = send(i); return err })
	}
	require.NoError(s.t, group.Wait())
	statuses := map[int]int{}
	for _, r := range replies {
		statuses[r.status]++
	}
	return statuses
}

func TestTokenIsTheETag(t *testing.T) {
	eachService(t, func(t *testing.T, s service) {
		assert.Equal(t, `"1"`, s.call("GET", first, "", "").header.Get("ETag"))
		for i, ifMatch := range []string{`"1"`, `"9", "2"`, "*"} {
			edited := s.call("PUT", first, ifMatch, `{"text": "a barn"}`)
			assert.Equal(t, fmt.Sprintf(`"%d"`, i+2), edited.header.Get("ETag"))
		}
		edited := s.call("PUT", first, "", `{"text": "a house", "version": 4}`)
		assert.JSONEq(t, `{"id": 1, "text": "a house", "clerk": "", "version": 5}`, edited.body)
	})
}

func TestRefusedRequestHasItsStatusAndChangesNothing(t *testing.T) {
	eachService(t, func(t *testing.T, s service) {
		claimed := s.call("POST", first+"/claim", "", `{"clerk": "ann"}`)
		for _, c := range []struct {
			method, path, ifMatch, body string
			want                        int
		}{
			{"PUT", first, "", `{"text": "x", "version": 1}`, 409},
			{"PUT", first, `"2"`, `{"text": "x", "version": 1}`, 409},
			{"PUT", first, `"1"`, `{"text": "x"}`, 412},
			{"PUT", first, `"1"`, `{"text": "x", "version": 2}`, 412},
			{"PUT", first, `W/"2"`, `{"text": "x"}`, 412},
			{"PUT", first, "", `{"text": "x"}`, 428},
			{"PUT", first, `"2"`, `{"text": `, 400},
			{"PUT", first, `"2"`, `{"text": "x"} and more`, 400},
			{"PUT", first, `"2"`, `{"text": "\u0000"}`, 400},
			{"POST", "/applications", "", `{}`, 400},
			{"POST", first + "/claim", "", `{"clerk": 7}`, 400},
			{"POST", first + "/claim", "", `{"clerk": "bob"}`, 409},
			{"POST", "/applications/2/claim", "", `{"clerk": "bob"}`, 404},
			{"GET", "/applications/shed", "", "", 404},
		} {
			assert.Equal(t, c.want, s.call(c.method, c.path, c.ifMatch, c.body).status, "%+v", c)
		}
		assert.JSONEq(t, claimed.body, s.call("GET", first, "", "").body)
	})
}

func TestOneOfTenEditsOfAVersionIsStored(t *testing.T) {
	eachService(t, func(t *testing.T, s service) {
		statuses := s.race(func(int) (reply, error) { return s.try("PUT", first, `"1"`, `{"text": "x"}`) })
		assert.Equal(t, map[int]int{200: 1, 412: 9}, statuses)
	})
}

func TestOneOfTenClerksGetsTheClaimItsTaskAndTheNotification(t *testing.T) {
	eachService(t, func(t *testing.T, s service) {
		statuses := s.race(func(i int) (reply, error) {
			return s.try("POST", first+"/claim", "", fmt.Sprintf(`{"clerk": "clerk %d"}`, i))
		})
		assert.Equal(t, map[int]int{200: 1, 409: 9}, statuses)

		app, err := s.applications.Get(t.Context(), 1)
		require.NoError(t, err)
		tasks, err := s.tasks.Find(t.Context(), query.Query{})
		require.NoError(t, err)
		want := Task{ID: 1, Application: 1, Clerk: app.Clerk}
		assert.Equal(t, []*Task{&want}, tasks)
		require.Len(t, s.notified, 1)
		assert.Equal(t, want, <-s.notified)
	})
}

func TestLockTimeoutIs503WithRetryAfter(t *testing.T) {
	eachService(t, func(t *testing.T, s service) {
		var busy reply
		require.NoError(t, s.store.Transact(t.Context(), func(ctx context.Context) error {
			_, err := s.applications.Get(ctx, 1) // holds the lock while the clerk calls
			busy = s.call("POST", first+"/claim", "", `{"clerk": "ann"}`)
			return err
		}))
		assert.Equal(t, http.StatusServiceUnavailable, busy.status)
		assert.Equal(t, "1", busy.header.Get("Retry-After"))
		assert.Contains(t, busy.body, "try again")
		assert.Empty(t, s.notified)

		assert.Equal(t, http.StatusOK, s.call("POST", first+"/claim", "", `{"clerk": "ann"}`).status)
	}, repokit.WithLockTimeout(time.Second))
}

func TestStoreWithoutLocksIsRefusedAtStartUp(t *testing.T) {
	require.ErrorIs(t, run(storetest.JSON(t), 0), contracts.ErrNotSupported)
}
