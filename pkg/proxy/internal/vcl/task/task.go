// Package task holds the state of VCL while it runs for one request.
//
// Compiled code is closures over a Task. A Task is reused with the client that it belongs to,
// so that a hit allocates nothing.
package task

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

const (
	// MaxText bounds the text that a request builds.
	MaxText = 1 << 20

	// Text up to this size is part of what any request costs. More is claimed from the memory budget.
	unclaimedText = 8 << 10
)

var errTooMuchText = fmt.Errorf("the request has built more than %d MiB of text", MaxText>>20)

// Task is one request, with the fetch that it waits for. It is also a run of vcl_init or vcl_fini.
type Task struct {
	Client *policy.Client
	Fetch  *policy.Fetch // on the backend side only
	Step   Steps
	Tested Subjects // by the conditions around the running statement

	Req    Request
	Bereq  BackendRequest
	Beresp Fetched // stays until the next fetch, so that vcl_deliver can describe an object that was not stored

	// Response is resp, beresp or obj, of which no step has more than one.
	Response Response

	// Ordered is the argument of return (synth(...)) or return (error(...)).
	Ordered struct {
		Status int
		Reason string
	}

	// Key is what hash_data was given, with a NUL after each part.
	Key []byte

	// Original is the request as it arrived, if the program needs that.
	Original, OriginalBereq Snapshot

	sides [2]Locals // the client's and the backend's
	ids   idBlock
	now   time.Time
	fault error
}

// Locals is what modules keep for one side of a request.
type Locals struct {
	Cookies   message.Header
	BanError  string
	Namespace string // of ykey
}

// Of returns a client's task, which it makes at the first call.
func Of(client *policy.Client) *Task {
	t, ok := client.State.(*Task)
	if !ok {
		t = &Task{Client: client}
		client.State = t
	}

	return t
}

// Detach makes a Task a policy.State.
func (t *Task) Detach(detached *policy.Client) policy.State {
	copied := &Task{Client: detached, Req: t.Req, Key: slices.Clone(t.Key)}
	copied.Req.Identity, copied.Req.Claimed = strings.Clone(t.Req.Identity), 0

	return copied
}

// Begin prepares for a new request.
func (t *Task) Begin(defaultBackend Backend) {
	t.Req = Request{Settings: Settings{Backend: defaultBackend}, ID: t.newID()}
	t.Beresp, t.Fetch, t.fault = Fetched{}, nil, nil
	t.sides[0].Reset()

	if cap(t.Key) > unclaimedText {
		t.Key = nil
	}
}

// BeginFetch prepares for a new fetch.
func (t *Task) BeginFetch() {
	t.Bereq = BackendRequest{ID: t.newID(), Began: time.Now(), Backend: t.Req.Backend}
	t.sides[1].Reset()
}

// NewHeader returns the header with which a response that is made up starts.
func (t *Task) NewHeader() message.Header {
	const usualFields = 8

	return append(make(message.Header, 0, usualFields), message.Field{Name: "Date", Value: message.FormatDate(time.Now())})
}

// Enter prepares for a step. The fetch is nil on the client side.
func (t *Task) Enter(step Steps, fetch *policy.Fetch) {
	t.Step, t.Fetch, t.now, t.fault = step, fetch, time.Time{}, nil
}

// Locals returns the modules' state for the side that is running.
func (t *Task) Locals() *Locals {
	if t.Fetch != nil {
		return &t.sides[1]
	}

	return &t.sides[0]
}

// Reset forgets the state, and keeps the memory.
func (l *Locals) Reset() {
	*l = Locals{Cookies: l.Cookies[:0]}
}

// Now returns the time, which stands still within a step.
func (t *Task) Now() time.Time {
	if t.now.IsZero() {
		t.now = time.Now()
	}

	return t.now
}

// Failf makes the step fail once the running statement has ended. The first cause is kept.
func (t *Task) Failf(format string, args ...any) {
	t.Fail(fmt.Errorf(format, args...))
}

// Fail is Failf for an error. A nil error is no failure.
func (t *Task) Fail(cause error) {
	if t.fault == nil {
		t.fault = cause
	}
}

// Fault returns why the step has failed, or nil.
func (t *Task) Fault() error {
	return t.fault
}

// Locate puts the place of the statement that failed before the cause.
func (t *Task) Locate(place fmt.Stringer) {
	t.fault = fmt.Errorf("%s: %w", place, t.fault)
}

// Reserve reports whether the request may build that many more bytes of text. If not, the step fails.
func (t *Task) Reserve(bytes int) bool {
	switch total := t.Client.Text.Len() + len(t.Key) + bytes; {
	case total <= unclaimedText+t.Req.Claimed:
	case total > MaxText:
		t.Fail(errTooMuchText)
		return false
	case t.Client.Claim(2*total - t.Req.Claimed):
		// The arena doubles as it grows.
		t.Req.Claimed = min(2*total, MaxText-unclaimedText)
	default:
		t.Fail(budget.ErrExhausted)
		return false
	}

	return true
}

// Join concatenates strings into text that lasts as long as the request.
func (t *Task) Join(parts ...string) string {
	size := 0
	for _, part := range parts {
		size += len(part)
	}

	if !t.Reserve(size) {
		return ""
	}

	return t.Client.Text.Join(parts...)
}

// MayInvalidate reports whether a statement may go on to purge or ban. It may not after a failure, which could
// have cut its argument short, nor for a request that is only shown to the program to learn its key.
func (t *Task) MayInvalidate() bool {
	return t.fault == nil && !t.Client.Rehearsal
}

// Builder puts one string together from pieces. The task must build no other text meanwhile.
type Builder struct {
	task  *Task
	start int
}

// NewBuilder starts a string.
func (t *Task) NewBuilder() Builder {
	return Builder{t, t.Client.Text.Len()}
}

// Write adds a piece, and reports whether there is room for more.
func (b Builder) Write(piece string) bool {
	b.task.Join(piece)

	return b.task.fault == nil
}

func (b Builder) String() string {
	return b.task.Client.Text.Since(b.start)
}

// idBlock is a run of transaction IDs, so that requests need not share a counter.
type idBlock struct {
	next, end int64
}

var idsTaken atomic.Int64

// newID returns a number that no other request or fetch of this process has.
func (t *Task) newID() int64 {
	const blockSize = 1000

	if t.ids.next == t.ids.end {
		first := idsTaken.Add(blockSize) + 1
		t.ids = idBlock{first, first + blockSize}
	}

	t.ids.next++

	return t.ids.next - 1
}
