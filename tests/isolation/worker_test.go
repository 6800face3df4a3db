//go:build unix

package isolation

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/programs"
)

// A worker is this test binary started again, with a store of its own. It takes
// requests on its standard input and replies on its standard output, in JSON.
// The input's end stops it, so that no worker outlives its test.

// routeVariable holds the route by which a worker opens its store.
const routeVariable = "REPOKIT_ISOLATION_ROUTE"

// request has a worker open the collections with a suffix, or else make a call.
type request struct {
	Suffix string
	Call   programs.Call
}

// reply ends a request, unless it says Paused. Then the worker goes on at the next message.
type reply struct {
	Paused, Refused bool
	Err             string
}

func TestMain(m *testing.M) {
	encoded := os.Getenv(routeVariable)
	if encoded == "" {
		os.Exit(m.Run())
	}
	var r route
	err := json.Unmarshal([]byte(encoded), &r)
	if err == nil {
		err = work(context.Background(), r)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func work(ctx context.Context, r route) error {
	store, closeStore, err := r.open(ctx)
	if err != nil {
		return err
	}
	return errors.Join(serve(ctx, store, json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)), closeStore())
}

func serve(ctx context.Context, store *repokit.Store, in *json.Decoder, out *json.Encoder) error {
	pause := func() {
		// A broken pipe shows again at the end of the request.
		_ = out.Encode(reply{Paused: true})
		_ = in.Decode(new(request))
	}
	var client *programs.Client
	for {
		var req request
		err := in.Decode(&req)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case req.Suffix != "":
			client, err = programs.Open(ctx, store, req.Suffix)
		default:
			err = client.Do(ctx, req.Call, pause)
		}
		answer := reply{Refused: errors.Is(err, programs.ErrRefused)}
		if err != nil {
			answer.Err = err.Error()
		}
		if err := out.Encode(answer); err != nil {
			return err
		}
	}
}

// worker is the test's end of a worker process. It is a [programs.Caller].
type worker struct {
	requests *json.Encoder
	replies  *json.Decoder
}

func startWorker(t *testing.T, r route) worker {
	t.Helper()
	encoded, err := json.Marshal(r)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), patience)
	t.Cleanup(cancel)
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, os.Args[0])
	cmd.Env = append(os.Environ(), routeVariable+"="+string(encoded), "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	cmd.Stderr = &stderr
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { assert.NoError(t, errors.Join(input.Close(), cmd.Wait()), "the worker said: %s", &stderr) })
	return worker{json.NewEncoder(input), json.NewDecoder(output)}
}

func (w worker) open(suffix string) error { return w.ask(request{Suffix: suffix}, nil) }

func (w worker) Do(_ context.Context, call programs.Call, pause func()) error {
	return w.ask(request{Call: call}, pause)
}

func (w worker) ask(req request, pause func()) error {
	for {
		if err := w.requests.Encode(req); err != nil {
			return err
		}
		var answer reply
		switch err := w.replies.Decode(&answer); {
		case err != nil:
			return err
		case answer.Paused:
			pause()
		case answer.Refused:
			return programs.ErrRefused
		case answer.Err != "":
			return errors.New(answer.Err)
		default:
			return nil
		}
	}
}
