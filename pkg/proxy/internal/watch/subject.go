package watch

import (
	"slices"
	"time"

	"mse/internal/notstored"
	"mse/internal/observe"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/transcript"
)

// Subject is a watched transaction. Its watchers are the commands that ran when its client's request began.
// Child and CountOriginBytes may be called from any goroutine, also after End.
type Subject struct {
	// Transcript is nil unless a log wants it.
	Transcript *transcript.Transcript

	hub      *Hub
	watchers *watchers
	origin   transcript.Origin
	root     *message.Request // the Root of its children; nil if the client's request was not recorded
	url      string           // under which the rankings count it
}

func (h *Hub) newSubject(current *watchers, origin transcript.Origin, request *message.Request) *Subject {
	s := &Subject{hub: h, watchers: current, origin: origin, root: origin.Root}
	isRoot := origin.Kind == observe.ClientRequest

	if len(current.rankings) > 0 {
		s.url = shortURL(request)
	}

	// Without the client's request, the secrets in a child could not be recognised.
	if (isRoot || s.root != nil) && slices.ContainsFunc(current.logs, (*Log).hasRoom) {
		s.origin.ID = h.lastID.Add(1)
		s.Transcript = transcript.New(s.origin, request, &h.quota)
	}

	if isRoot && s.Transcript != nil {
		s.root = s.Transcript.Request
	}

	return s
}

// Child returns the subject for a transaction that this one causes. A fetch is counted under its parent's URL.
func (s *Subject) Child(kind observe.Kind, request *message.Request) *Subject {
	origin := transcript.Origin{Parent: s.origin.ID, Kind: kind, ESILevel: s.origin.ESILevel, Began: time.Now(), Root: s.root}
	if kind == observe.Include {
		origin.ESILevel++
	}

	child := s.hub.newSubject(s.watchers, origin, request)
	if kind != observe.Include {
		child.url = s.url
	}

	return child
}

// CountOriginBytes counts a part of a body that a backend has sent.
func (s *Subject) CountOriginBytes(bytes int) {
	for _, ranking := range s.watchers.rankings {
		ranking.count(s.url, observe.Traffic{OriginBytes: int64(bytes)}, notstored.None)
	}
}

// End hands the transaction to its watchers. The traffic is zero for a fetch that has no client.
func (s *Subject) End(response transcript.Response, result transcript.Result, traffic observe.Traffic) {
	if s.Transcript != nil {
		s.Transcript.Finish(response, result)
	}

	for _, log := range s.watchers.logs {
		log.offer(s.Transcript)
	}

	for _, ranking := range s.watchers.rankings {
		ranking.count(s.url, traffic, result.NotStored)
	}

	// A download may keep the subject for long, and the quota no longer covers the transcript.
	s.Transcript = nil
}
