#!/bin/sh
# Write ca.crt, tls.crt and tls.key, valid for DAYS (365), into the new folder FOLDER.
#
# Dask checks a peer's authority but not its name, and whoever connects can run any code. So the
# authority serves one cluster alone, and its key is destroyed once it has signed.
set -eu
folder=${1:?usage: make-certificates.sh FOLDER [DAYS]}
days=${2:-365}

umask 077
mkdir "$folder"
cd "$folder"
trap 'rm -f ca.key request.pem extensions' EXIT

cat > extensions <<END
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:false
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END

openssl ecparam -genkey -name prime256v1 -noout -out ca.key
openssl ecparam -genkey -name prime256v1 -noout -out tls.key
openssl req -new -x509 -config extensions -extensions authority -days "$days" \
    -subj "/CN=scdask authority" -key ca.key -out ca.crt
openssl req -new -config extensions -subj "/CN=scdask" -key tls.key -out request.pem
openssl x509 -req -extfile extensions -extensions member -days "$days" -set_serial 1 \
    -CA ca.crt -CAkey ca.key -in request.pem -out tls.crt
