"""Any LangChain chat model that takes images can answer, with its own headers and fallbacks."""

from langchain_openai import ChatOpenAI
from offline import QUESTION, endpoint_and_image

from ttsp import Settings, ask

with endpoint_and_image() as (served, image):
    model = ChatOpenAI(
        model=served.model or "simulated-qwen3-vl", base_url=served.base_url, api_key="unused"
    )
    print(ask(image, QUESTION, settings=Settings(rounds=1), model=model).answer)
