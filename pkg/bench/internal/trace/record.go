package trace

import (
	"bytes"
	"math"
	"net/http"
)

// splitter cuts the lines of one format into fields, and puts them in a record.
type splitter interface {
	// split returns accepted if the line has the format.
	split(line []byte) verdict

	// format names the format, for people.
	format() string
}

// entry is a line that a cache could answer: a request for a whole object, or for a part of one.
type entry struct {
	Request
	partial bool
	part    byteRange
}

// record collects the fields of one line, and turns them into an entry.
type record struct {
	schema
	values  [roles][]byte // empty where the line has none
	ranks   [roles]int
	sampled int // during the survey, the number of the line, from 1

	clock  clock
	key    []byte
	moment []byte
}

// dashMeansNothing lists the roles for which "-" is no value. A status or a size of "-" tells something.
var dashMeansNothing = [roles]bool{hostRole: true, queryRole: true, lengthRole: true, rangeRole: true, timeRole: true}

var dash = []byte{'-'}

func (r *record) clear() {
	r.values = [roles][]byte{}
}

func (r *record) put(f *field, value []byte) {
	f.seen = true

	if r.sampled > 0 {
		f.keepSample(r.sampled-1, value)
	}

	switch {
	case f.role == noRole:
	case len(value) == 0:
		// Where other lines have a status or a method, this line has no response or no request.
		if f.filled && (f.role == statusRole || f.role == methodRole) && len(r.values[f.role]) == 0 {
			r.values[f.role], r.ranks[f.role] = dash, math.MaxInt
		}
	case len(value) == 1 && value[0] == '-' && dashMeansNothing[f.role]:
	case f.vague && f.role == hostRole && !isHostName(value):
	case len(r.values[f.role]) == 0 || f.rank < r.ranks[f.role]:
		r.values[f.role], r.ranks[f.role] = value, f.rank
		f.filled = true
	}
}

// interpret fills in the entry. For the verdict unranged it sets only the size.
func (r *record) interpret(into *entry) verdict {
	key, query, method := r.target()

	switch {
	case len(key) == 0:
		return noKey
	case len(method) > 0 && string(method) != "GET" && !bytes.EqualFold(method, []byte("GET")):
		return notGet
	}

	status, readable := parseStatus(r.values[statusRole])

	switch {
	case !readable:
		return badStatus
	case status == http.StatusPartialContent:
		return r.interpretPart(into, key, query)
	case status != http.StatusOK:
		return notOK
	}

	size, verdict := r.wholeSize()
	if verdict == accepted {
		into.Request, into.partial = Request{Key: r.fullKey(key, query), Size: size, Time: r.time()}, false
	}

	return verdict
}

// target takes what the line's own fields lack from its request line.
func (r *record) target() (key, query, method []byte) {
	key, query, method = r.values[keyRole], r.values[queryRole], r.values[methodRole]

	if verb, target, isLine := cutRequestLine(key); isLine {
		return target, query, verb
	}

	request := r.values[requestRole]

	verb, target, isLine := cutRequestLine(request)
	if !isLine {
		target = request
	} else if len(method) == 0 {
		method = verb
	}

	switch {
	case len(key) == 0:
		key = target
	case len(query) == 0 && !r.closed[queryRole]:
		_, query, _ = bytes.Cut(target, []byte{'?'})
	}

	return key, query, method
}

func (r *record) wholeSize() (int64, verdict) {
	if length := r.length(); length > 0 {
		return length, accepted
	}

	if string(r.values[sizeRole]) == "-" || string(r.values[completeRole]) == "false" {
		return 0, unsized
	}

	size, sized := parseSize(r.values[sizeRole])
	if !sized {
		return 0, badSize
	}

	return size, accepted
}

// length returns 0 if the line has none.
func (r *record) length() int64 {
	if len(r.values[lengthRole]) > 0 {
		if length, sized := parseSize(r.values[lengthRole]); sized {
			return length
		}
	}

	return 0
}

func (r *record) interpretPart(into *entry, key, query []byte) verdict {
	sent, sized := parseSize(r.values[sizeRole])
	if !sized || sent == 0 {
		return notOK
	}

	// Many logs count the headers among the bytes that were sent.
	if length := r.length(); length > 0 {
		sent = min(sent, length)
	}

	part, located := parseRange(r.values[rangeRole], sent)
	if !located {
		into.Size = sent
		return unranged
	}

	*into = entry{Request: Request{Key: r.fullKey(key, query), Size: part.end - part.start, Time: r.time()}, partial: true, part: part}

	return accepted
}

// fullKey joins the host, the path and the query. It writes every URL in one way, because a server
// may log the same object as a path for HTTP/1.1 and as https://host:443/path for HTTP/2.
func (r *record) fullKey(key, query []byte) []byte {
	host := r.values[hostRole]
	if authority, path, isURL := cutURL(key); isURL {
		host, key = authority, path
	}

	if len(host)+len(query) == 0 && len(key) > 0 {
		return key
	}

	r.key = r.key[:0]

	if len(host) > 0 || len(key) == 0 {
		r.key = appendHost(append(r.key, keyScheme...), host)

		if !hasPrefix(key, "/") {
			r.key = append(r.key, '/')
		}
	}

	r.key = append(r.key, key...)

	if query = bytes.TrimPrefix(query, []byte{'?'}); len(query) > 0 && bytes.IndexByte(key, '?') < 0 {
		r.key = append(append(r.key, '?'), query...)
	}

	return r.key
}

func (r *record) time() float64 {
	const timeOfDayLength = len("15:04:05.000000000")

	date, time := r.values[dateRole], r.values[timeRole]
	if len(time) == 0 {
		return r.clock.parse(date)
	}

	if len(date) == 0 || len(time) > timeOfDayLength || bytes.IndexByte(time, ':') < 0 {
		return r.clock.parse(time)
	}

	r.moment = append(append(append(r.moment[:0], date...), ' '), time...)

	return r.clock.parse(r.moment)
}
