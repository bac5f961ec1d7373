#!/bin/sh
# Write ca.crt, tls.crt and tls.key, valid for DAYS (365), into FOLDER, in place of earlier ones.
#
# Dask checks a peer's authority but not its name, and whoever connects can run any code. So the
# authority serves one cluster alone, and its key is destroyed once it has signed.
set -eu
folder=${1:?usage: make-certificates.sh FOLDER [DAYS]}
days=${2:-365}

umask 077
mkdir -p "$folder"
folder=$(cd "$folder" && pwd)
work=$(mktemp -d "$folder/.new.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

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
mv ca.crt tls.crt tls.key "$folder"
