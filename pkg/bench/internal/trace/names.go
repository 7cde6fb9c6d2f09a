package trace

import (
	"strings"
	"unicode"
)

// role is what a field of a log says about a request.
type role int

const (
	noRole      role = iota
	keyRole          // the URL, the path or an opaque key
	requestRole      // a request line: "GET /path HTTP/1.1"
	hostRole
	queryRole
	methodRole
	statusRole
	sizeRole   // the bytes that were sent
	lengthRole // the bytes that a complete response has
	rangeRole  // a Content-Range or a Range, or only the offset of the first byte
	timeRole
	dateRole
	completeRole
	clientRole // only tells that a field called "host" is not the client
	roles
)

var roleNames = [roles]string{
	keyRole: "key", requestRole: "request", hostRole: "host", queryRole: "query", methodRole: "method",
	statusRole: "status", sizeRole: "size", lengthRole: "length", rangeRole: "range", timeRole: "time",
	dateRole: "date", completeRole: "complete", clientRole: "client",
}

func (r role) String() string {
	return roleNames[r]
}

// knownNames are the names that servers and CDNs give their fields, in lower case and without
// punctuation. If a log has several names for one role, the name that comes first here wins.
//
// A name with a question mark has other meanings too, so its values are checked before it is trusted.
var knownNames = [roles]string{
	keyRole: "key cachekey url requesturl requesturi clientrequesturi urlfull urloriginal httprequesturl httprequestrequesturl " +
		"httpurl fullurl requrl originalrequesturiwithargs csuri uri requri csuristem requestpath clientrequestpath reqpath " +
		"httppath httptarget documenturi path urlpath objectid objid object obj id?",
	requestRole: "request requestline requestfirstline firstline req",
	hostRole: "xhostheader httphost vhost virtualhost requesthost clientrequesthost reqhost hostheader authority " +
		"requestauthority requestheadershost reqheadershost originalhost urldomain cshost httprequesthost " +
		"host? servername domain?",
	queryRole: "query querystring args csuriquery requestquery requestquerystring requestargs querystr urlquery uriquery " +
		"httpquery reqquery qs",
	methodRole: "method requestmethod httpmethod httprequestmethod httprequestrequestmethod clientrequestmethod " +
		"reqmethod csmethod verb httpverb",
	statusRole: "status statuscode httpstatus httpstatuscode responsestatus responsestatuscode responsecode respstatus " +
		"resstatuscode httpresponsestatuscode httprequeststatus edgeresponsestatus edgeresponsestatuscode downstreamstatus " +
		"elbstatuscode scstatus httpcode response? code?",
	sizeRole: "bodybytessent bodybytes responsebodysize responsebodybytes respbodysize httpresponsebodybytes " +
		"httpresponsebodysize edgeresponsebodybytes downstreamcontentsize sizebytes bytessent sentbytes bytesout responsesize " +
		"responsebytes respbytes httprequestresponsesize edgeresponsebytes scbytes size? bytes? contentlength? length?",
	lengthRole: "objectsize objsize sccontentlen rspcontentlen senthttpcontentlength responsecontentlength " +
		"respheaderscontentlength responseheaderscontentlength",
	rangeRole: "contentrange senthttpcontentrange responsecontentrange respheaderscontentrange responseheaderscontentrange " +
		"downstreamcontentrange scrangestart rangestart range httprange requestrange requestheadersrange reqheadersrange " +
		"csrange byterange",
	timeRole: "time timestamp ts datetime timeiso8601 timelocal msec clocktime edgestarttimestamp startutc starttime " +
		"reqtimesec timestampms timegenerated eventtime edgeendtimestamp",
	dateRole:     "date",
	completeRole: "complete",
	clientRole:   "client clientip clientaddr remoteaddr remoteip remotehost remoteaddress cip cliip ip",
}

// containers are the objects in which log shippers put a server's own fields.
var containers = []string{"properties.", "jsonPayload.", "_source.", "fields.", "attributes.", "data.", "json.", "message.", "log."}

// meaning is the role that a name stands for. A lower rank is a better match.
type meaning struct {
	role  role
	rank  int
	vague bool
}

var meanings = func() map[string]meaning {
	byName := map[string]meaning{}

	for role := range roles {
		for rank, name := range strings.Fields(knownNames[role]) {
			name, vague := strings.CutSuffix(name, "?")
			byName[name] = meaning{role: role, rank: rank, vague: vague}
		}
	}

	return byName
}()

// meaningOf looks up the name of a column or of a JSON member.
func meaningOf(name string) meaning {
	for _, container := range containers {
		if inner := meanings[plain(strings.TrimPrefix(name, container))]; inner.role != noRole && strings.HasPrefix(name, container) {
			return inner
		}
	}

	return meanings[plain(name)]
}

// meaningOfVariable looks up a variable of a format string, by nginx's name for it.
func meaningOfVariable(name string) meaning {
	// These describe the request's body and headers, unlike the columns that have such names.
	if name == "content_length" || name == "http_content_range" || name == "http_date" {
		return meaning{}
	}

	if name == maybeHost {
		return meanings["host"]
	}

	found := meanings[plain(name)]
	found.vague = false

	return found
}

// plain returns a name in lower case and without punctuation.
func plain(name string) string {
	return strings.Map(func(letter rune) rune {
		if !unicode.IsLetter(letter) && !unicode.IsDigit(letter) {
			return -1
		}

		return unicode.ToLower(letter)
	}, name)
}

// mentions reports whether a name contains one of the words.
func mentions(name, words string) bool {
	name = plain(name)

	for word := range strings.FieldsSeq(words) {
		if strings.Contains(name, word) {
			return true
		}
	}

	return false
}
