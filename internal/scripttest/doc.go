// Package scripttest runs testdata/script/*.txtar against the real binary. It owns
// the servers, origins and folders of each script, and removes them at its end.
//
//	go test . -run TestScript/NAME               one script; -v shows its log
//	go test . -run TestScript -race-binary       with the race detector in the binary; -race implies it
//
// A script is a testscript (github.com/rogpeppe/go-internal/testscript), so it has exec, stdout,
// stderr, cmp, grep, cp, env and the rest. On its PATH are mse, mkfs.mse4, mkfs.mse and fsck.mse.
// Scripts run in parallel, each in its own folder. $MSE_ADDR is a free loopback address and $MSE
// is http://$MSE_ADDR. $SOURCE is the top of the source. There are three more conditions: [root],
// [race] (the binary has the race detector) and [shared] (../shared exists, as $SHARED).
//
// Flags may stand anywhere among the arguments of the commands below, except
// where the arguments are another command. With "!", a command must fail.
//
// # The origin
//
//	origin [-name N] start [-tls]   sets $ORIGIN (a URL) and $ORIGIN_ADDR, or $N and $N_ADDR; -tls writes N.pem
//	origin stop                     cuts its connections; start brings it back on the same port, routes and all
//	origin route PATH [flags]       answers PATH, or with a final * every path with that prefix; a later route wins; else 404
//	    -status N  -header 'Name: value' (repeats)
//	    -body TEXT | -file FILE | -size SIZE [-seed S] | -echo (the request's body)
//	                  a generated body depends on its seed, which by default is the request's path and query
//	    -raw FILE     sends these bytes, head and all, and closes; see raw below
//	    -chunked      sends no Content-Length
//	    -validate     answers conditional and range requests, from the ETag and Last-Modified of -header
//	    -delay D      waits before the head
//	    -hold N       waits after N bytes of the body (-1: before the head) until "origin release"
//	    -truncate N   cuts the connection after N bytes of the body (-1: before the head)
//	    -times N      answers N requests only, after which earlier routes apply again
//	origin release                  releases all held responses; the routes defined so far hold no more
//	origin count [PATH] N           exactly N requests have come, for PATH (which may end in *) or in all
//	origin log [PATH]               prints the heads of those requests to stdout
//	origin forget                   clears the log and the counts
//
// # The server
//
//	serve [-name N] start ARG...    runs "mse serve --listen $MSE_ADDR ARG..." and waits until it is ready;
//	                                with -name, on $N_ADDR ($N is its URL); its output goes to MSE.log or N.log
//	serve [-name N] run ARG...      the same without --listen
//	serve stop                      SIGTERM, and it must exit 0
//	serve kill                      SIGKILL
//	serve hup                       SIGHUP, and waits until the reload is over
//	serve signal NAME               sends TERM, INT, HUP, USR1, STOP or CONT, and does not wait
//	serve wait CODE                 waits until it has exited with that code (-1: by a signal)
//	serve restart                   stops it if it runs, and starts it as before, on the same port
//	serve follow OLD                after "mse ctl restart": the server is now the new process, whose exit code is
//	                                not checked, and the old process is the server named OLD
//	serve log REGEXP                waits until its output matches
//
// If $MSE_BINARY is set, serve runs that file. A server that has died by itself, or has reported a data race, fails the script.
//
// # The client
//
//	http [flags] URL                one request; a URL that starts with / goes to $MSE; prints the head and a short body
//	    -X METHOD  -H 'Name: value' (repeats)  -d BODY  -upload FILE  -o FILE
//	    -unix SOCKET  -cacert FILE  -h2
//	    -n N [-parallel P]          N requests, with {n} replaced by 1 to N in the URL and the other flags
//	    -background                 does not wait; "http wait" does, and "http started N" waits until N have a byte of the body
//	  and what must hold of each response:
//	    -status N (200 by default; 0 for any)
//	    -header 'Name: REGEXP' (repeats)  -no-header NAME (repeats)
//	    -cache REGEXP               short for -header 'Cache-Status: REGEXP'
//	    -body TEXT | -file FILE | -size SIZE [-seed S]    the body is exactly this
//	    -range FIRST-LAST           asks for these bytes, and expects 206 with that part of the body
//	    -gunzip                     the body is compared after it is decompressed
//	    -cut                        the connection breaks before the body ends
//	raw [-to ADDR] FILE             sends FILE, and prints all that comes until the server closes.
//	                                Its newlines go as CRLF, and a line that ends in \ has none
//	conn send NAME FILE             sends FILE as raw does, on a connection to $MSE_ADDR that stays open
//	conn head NAME                  reads and prints the head of a response
//	conn skip NAME N                reads and discards N bytes of its body
//	conn body NAME [FILE]           reads the rest of that response, and prints it or writes it to FILE
//	conn closed NAME                waits until the server closes the connection, with nothing more to read
//
// The client follows no redirect and adds no Accept-Encoding.
//
// # Others
//
//	exits [-stdout RE] CODE PROGRAM ARG...   exec, with an exact exit code
//	retry COMMAND...                repeats a command of this list until it succeeds, for up to 30 s
//	json PATH VALUE                 stdout's JSON (a list, if it has several lines of it) has VALUE at PATH, such as
//	                                findings/0/code; # is a length; VALUE may also be >N, <N or ~REGEXP
//	capture VAR REGEXP              sets $VAR to the first group of a match in stdout
//	expand FILE...                  replaces ${VAR} in files
//	port VAR                        sets $VAR to another free loopback address
//	generate FILE SIZE SEED         writes the body that -size and -seed stand for
//	flip FILE OFFSET                flips one bit of a file
//	flip FILE -find TEXT            likewise, in the middle of each occurrence of TEXT
//	sleep DURATION                  for a promise that is stated in time; else use retry
package scripttest
