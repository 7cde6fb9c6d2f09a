// Package transcript records what happens to one transaction, for mse ctl log.
//
// A transaction has a Transcript only while somebody watches. The methods that record do nothing on a
// nil Transcript, so their callers need not check. The transaction's own goroutine writes the
// transcript, which shares no memory with the request. After Finish it is only read.
package transcript

import (
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"mse/internal/notstored"
	"mse/internal/observe"
	"mse/pkg/proxy/internal/message"
)

const (
	// maxSize bounds one transcript. Beyond it, events and headers are left out.
	maxSize = 256 << 10

	// Memory is claimed in steps, so that few events touch the quota that all requests share.
	claimStep = 4 << 10

	// What the parts of a transcript take, besides their text.
	baseSize  = 1 << 10
	eventSize = 128 // with the spare room of a slice that doubles
	fieldSize = 32
	fetchSize = 512

	usualEvents = 12
)

// Quota bounds the memory of the transcripts that are being written.
type Quota struct {
	Limit atomic.Int64
	used  atomic.Int64
}

func (q *Quota) claim(bytes int) bool {
	if q.used.Add(int64(bytes)) > q.Limit.Load() {
		q.used.Add(-int64(bytes))
		return false
	}

	return true
}

// Origin identifies a transaction, and says what has caused it.
type Origin struct {
	ID, Parent uint64
	Kind       observe.Kind
	ESILevel   int
	Began      time.Time

	// Root is the client's request that has caused the transaction, as it arrived. It is nil for that
	// request itself. A policy may have copied its secrets into this transaction's request.
	Root *message.Request
}

// Transcript is the record of one transaction.
type Transcript struct {
	Origin
	Result

	Request  *message.Request // as it arrived
	Response Response         // as it was sent
	Fetches  []Fetch
	Duration time.Duration

	events      []event
	truncated   bool
	lacksHeader bool // a header was left out, so its secrets are unknown

	quota         *Quota
	size, claimed int
}

// Response is the head of a response. Its Status is 0 if there was none.
type Response struct {
	Status int
	Header message.Header
	Length int64
}

// Fetch is one request to a backend.
type Fetch struct {
	Backend  string
	Request  *message.Request
	Response Response
	Wait     time.Duration
	Error    string
}

// Result is how a transaction ended.
type Result struct {
	Key       string
	Outcome   string // "" for a fetch that has no client
	NotStored notstored.Reason
	Object    *observe.UsedObject // nil if none was served or stored
	Bytes     int64
	Error     string
}

type event struct {
	at          time.Duration
	kind        observe.EventKind
	scope, text string
}

// New begins the transcript of a request. It returns nil if the quota is used up.
func New(origin Origin, request *message.Request, quota *Quota) *Transcript {
	t := &Transcript{Origin: origin, quota: quota}

	size := baseSize + sizeOfRequest(request)
	if origin.Root != nil {
		size += sizeOfRequest(origin.Root)
	}

	if !t.grow(size) {
		return nil
	}

	t.Request, t.events = detach(request), make([]event, 0, usualEvents)

	return t
}

// Note records an event whose texts never change. The scope, which may be "", says where it happened.
func (t *Transcript) Note(kind observe.EventKind, scope, text string) {
	if t != nil && t.grow(eventSize) {
		t.events = append(t.events, event{time.Since(t.Began), kind, scope, text})
	}
}

// Quote is Note for a text that was made for this request.
func (t *Transcript) Quote(kind observe.EventKind, scope, text string) {
	if t != nil && t.grow(len(text)) {
		t.Note(kind, scope, strings.Clone(text))
	}
}

// NoteFetch records a request to a backend, once it has its response or has failed.
func (t *Transcript) NoteFetch(fetch Fetch) {
	if t == nil {
		return
	}

	if !t.grow(fetchSize + len(fetch.Error) + sizeOfRequest(fetch.Request) + sizeOfHeader(fetch.Response.Header)) {
		t.lacksHeader = true

		return
	}

	fetch.Backend, fetch.Error = strings.Clone(fetch.Backend), strings.Clone(fetch.Error)
	fetch.Request, fetch.Response.Header = detach(fetch.Request), fetch.Response.Header.Clone()

	t.Fetches = append(t.Fetches, fetch)
	t.events = append(t.events, event{at: time.Since(t.Began), kind: observe.FetchEvent, text: fetch.Backend})
}

// Finish records the end of the transaction, and returns the transcript's memory to the quota.
func (t *Transcript) Finish(response Response, result Result) {
	if t.grow(len(result.Key) + len(result.Error) + sizeOfHeader(response.Header)) {
		response.Header, result.Key, result.Error = response.Header.Clone(), strings.Clone(result.Key), strings.Clone(result.Error)
	} else {
		response.Header, result.Key, result.Error = nil, "", ""
		t.lacksHeader = true
	}

	t.Response, t.Result, t.Duration = response, result, time.Since(t.Began)
	t.quota.used.Add(-int64(t.claimed))
}

// Size returns about how much memory the transcript takes.
func (t *Transcript) Size() int {
	return t.size
}

// grow reports whether there is room for that many more bytes.
func (t *Transcript) grow(bytes int) bool {
	needed := t.size + bytes
	if needed > t.claimed {
		more := max(claimStep, needed-t.claimed)
		if needed > maxSize || !t.quota.claim(more) {
			t.truncated = true
			return false
		}

		t.claimed += more
	}

	t.size = needed

	return true
}

// detach copies a request, without its ties to the connection.
func detach(request *message.Request) *message.Request {
	copied := request.Clone()
	if copied.Socket, copied.Budget = nil, nil; copied.Body != nil {
		copied.Body = http.NoBody
	}

	return copied
}

func sizeOfRequest(request *message.Request) int {
	return len(request.Method) + len(request.Host) + len(request.Target) + sizeOfHeader(request.Header)
}

func sizeOfHeader(header message.Header) int {
	return header.Size() + fieldSize*len(header)
}
