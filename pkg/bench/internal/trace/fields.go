package trace

import (
	"bytes"
	"net/http"
	"strings"
	"unicode"
)

// field is something that a trace may say about a request.
type field int

const (
	keyField field = iota
	sizeField
	timeField
	dateField
	statusField
	methodField
	hostField
	bareHostField
	clientField
	queryField
	completeField
	fieldCount
)

// fieldNames are the names of columns and JSON members, in lower case and without punctuation. If
// a record has several names for one field, the name that comes first here wins.
var fieldNames = [fieldCount]string{
	keyField: "key cachekey url requesturl requesturi clientrequesturi urlfull urloriginal httprequesturl " +
		"uri csuristem requestpath path urlpath objectid objid object obj request id",
	sizeField: "size objectsize objsize sizebytes bodybytessent bodybytes bytes bytessent responsesize " +
		"responsebytes respbytes httpresponsebodybytes httprequestresponsesize edgeresponsebytes " +
		"downstreamcontentsize scbytes contentlength length",
	timeField: "time timestamp ts datetime timeiso8601 timelocal msec clocktime edgestarttimestamp startutc",
	dateField: "date",
	statusField: "status statuscode httpstatus responsestatus httpresponsestatuscode httprequeststatus " +
		"edgeresponsestatus downstreamstatus scstatus response",
	methodField: "method requestmethod httpmethod httprequestmethod httprequestrequestmethod " +
		"clientrequestmethod csmethod verb",
	hostField:     "httphost vhost requesthost clientrequesthost servername urldomain cshost",
	queryField:    "query querystring args csuriquery",
	completeField: "complete",

	// In many logs a bare "host" is the client. It is taken for the server only if another field
	// names the client.
	bareHostField: "host",
	clientField:   "client clientip remoteaddr remoteip remotehost",
}

// meaning is the field that a name stands for. A lower rank is a more certain match.
type meaning struct {
	field field
	rank  int
}

var meanings = func() map[string]meaning {
	byName := map[string]meaning{}

	for field := range fieldCount {
		for rank, name := range strings.Fields(fieldNames[field]) {
			byName[name] = meaning{field: field, rank: rank}
		}
	}

	return byName
}()

func meaningOf(name string) (meaning, bool) {
	found, known := meanings[strings.Map(func(letter rune) rune {
		if !unicode.IsLetter(letter) && !unicode.IsDigit(letter) {
			return -1
		}

		return unicode.ToLower(letter)
	}, name)]

	return found, known
}

// record turns the texts of one line's fields into a request.
type record struct {
	values [fieldCount][]byte // empty where the line has none
	clock  clock
	key    []byte
	moment []byte
}

func (r *record) interpret(request *Request) verdict {
	key, method := r.values[keyField], r.values[methodField]
	if verb, target, isLine := cutRequestLine(key); isLine {
		key, method = target, verb
	}

	if len(key) == 0 {
		return noKey
	}

	if len(method) > 0 && !bytes.EqualFold(method, []byte("GET")) {
		return notGet
	}

	if status := r.values[statusField]; len(status) > 0 {
		if code, isNumber := parseSize(status); isNumber && code != http.StatusOK {
			return notOK
		}
	}

	if string(r.values[sizeField]) == "-" || string(r.values[completeField]) == "false" {
		return unsized
	}

	size, sized := parseSize(r.values[sizeField])
	if !sized {
		return badSize
	}

	*request = Request{Key: r.fullKey(key), Size: size, Time: r.time()}

	return accepted
}

// cutRequestLine splits a text such as "GET /path HTTP/1.1".
func cutRequestLine(text []byte) (method, target []byte, isLine bool) {
	if len(text) == 0 || text[0] < 'A' || text[0] > 'Z' {
		return nil, nil, false
	}

	method, target, _ = bytes.Cut(text, []byte{' '})
	if version := bytes.LastIndex(target, []byte(" HTTP/")); version >= 0 {
		return method, target[:version], true
	}

	return method, target, hasPrefix(target, "/")
}

// fullKey adds the host and query to a path, where they have fields of their own.
func (r *record) fullKey(key []byte) []byte {
	host, query := r.values[hostField], r.values[queryField]
	if len(host) == 0 && len(r.values[clientField]) > 0 {
		host = r.values[bareHostField]
	}

	if key[0] != '/' || len(host)+len(query) == 0 {
		return key
	}

	r.key = r.key[:0]
	if len(host) > 0 {
		r.key = append(append(r.key, "http://"...), host...)
	}

	r.key = append(r.key, key...)
	if len(query) > 0 && string(query) != "-" && bytes.IndexByte(key, '?') < 0 {
		r.key = append(append(r.key, '?'), bytes.TrimPrefix(query, []byte{'?'})...)
	}

	return r.key
}

func (r *record) time() float64 {
	const timeOfDayLength = len("15:04:05.000000000")

	date, time := r.values[dateField], r.values[timeField]
	if len(time) == 0 {
		return r.clock.parse(date)
	}

	if len(date) == 0 || len(time) > timeOfDayLength || bytes.IndexByte(time, ':') < 0 {
		return r.clock.parse(time)
	}

	r.moment = append(append(append(r.moment[:0], date...), ' '), time...)

	return r.clock.parse(r.moment)
}
